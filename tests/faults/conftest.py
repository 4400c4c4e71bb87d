import pytest

pytest.register_assert_rewrite("support.cluster_faults", "support.faults")
