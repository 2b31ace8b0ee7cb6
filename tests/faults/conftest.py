from tests.support.instances import serve
from tests.support.monitor import monitor
from tests.support.redis_servers import start_redis

__all__ = ["monitor", "serve", "start_redis"]
