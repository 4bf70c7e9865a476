import pytest

from tests.monitoring.receivers import Collector, MailServer, PagerDuty, Slack, Webhook


@pytest.fixture
def collector(backends):
    return Collector(backends())


@pytest.fixture
def webhook(backends):
    return Webhook(backends())


@pytest.fixture
def slack(backends):
    return Slack(backends())


@pytest.fixture
def pagerduty(backends):
    return PagerDuty(backends())


@pytest.fixture
def mail_servers():
    """Starts a further SMTP server with each call, which takes aiosmtpd's options."""
    started = []

    def start(**options):
        started.append(MailServer(**options))
        return started[-1]

    yield start
    for server in started:
        server.stop()
