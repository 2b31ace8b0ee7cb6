from tests.support.instances import serve
from tests.support.redis_servers import start_redis
from tests.support.release import release

__all__ = ["release", "serve", "start_redis"]
