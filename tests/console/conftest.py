import pytest

from tests.console.browser import fresh_context, launched


@pytest.fixture(scope="module")  # no longer, since asyncio cannot run beside Playwright
def shared_chromium():
    with launched() as browser:
        yield browser


@pytest.fixture
def browser(shared_chromium):
    with fresh_context(shared_chromium) as context:
        yield context
