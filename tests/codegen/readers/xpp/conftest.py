import pytest

import ddehb


@pytest.fixture(scope="session")
def refusal():
    def refusal(text, *arguments, **options):
        with pytest.raises(ddehb.ModelError) as caught:
            ddehb.parse_ode(text, *arguments, **options)
        return str(caught.value)

    return refusal
