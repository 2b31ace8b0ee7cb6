from tests.support.instances import serve
from tests.support.release import release

__all__ = ["release", "serve"]
