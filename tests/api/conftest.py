from tests.support.alarms import heard

__all__ = ["heard"]
