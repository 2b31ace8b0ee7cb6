from tests.support.instances import serve
from tests.support.redis_servers import start_redis

__all__ = ["serve", "start_redis"]
