from tests.support.redis_servers import start_redis

__all__ = ["start_redis"]
