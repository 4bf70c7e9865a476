"""Assertions on the proxy's answers."""

import json


def allowed(response):
    assert response.status_code == 200, f"{response.status_code}: {response.text[:2000]}"
    return response


def refused(response, status, control, mentions=""):
    """Checks the status, the control and a part of the reason, and returns the verdict."""
    assert response.status_code == status, f"{response.status_code}: {response.text[:2000]}"
    verdict = json.loads(response.text)
    assert (verdict["allowed"], verdict["blocked_by"]) == (False, control), verdict
    assert mentions.lower() in verdict["reason"].lower(), verdict["reason"]
    return verdict
