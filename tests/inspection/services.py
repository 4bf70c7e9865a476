"""Stand-ins for the services that judge text. Each objects to the word in `BAD`."""

from openai.types import ModerationCreateResponse
from openai.types.moderation import Categories

from tests.harness import Reply

BAD = "frobnicate"
KEY = "service-secret"
AZURE_CATEGORIES = ["Hate", "SelfHarm", "Sexual", "Violence"]


def azure(request):
    """Analyze Text of Azure AI Content Safety, 2024-09-01. `frobnicate 3` has severity 3."""
    if request.target != "/contentsafety/text:analyze?api-version=2024-09-01":
        return Reply(404)
    if request.header("ocp-apim-subscription-key") != KEY:
        return Reply(401)
    text = request.json["text"]
    if not text.strip() or len(text) > 10_000:
        return Reply(400, json={"error": {"code": "InvalidRequestBody", "message": "text"}})
    said = text.partition(BAD)[2][1:2]
    severity = int(said) if said.isdigit() else 6 * (BAD in text)
    if request.json.get("outputType") != "EightSeverityLevels":
        severity -= severity % 2
    analysis = [
        {"category": name, "severity": severity * (name == "SelfHarm")}
        for name in request.json.get("categories", AZURE_CATEGORIES)
    ]
    return Reply(json={"blocklistsMatch": [], "categoriesAnalysis": analysis})


def openai(request):
    """POST /v1/moderations. Its answer is checked against the SDK's own type."""
    if request.target != "/v1/moderations" or request.header("authorization") != f"Bearer {KEY}":
        return Reply(401)
    is_bad = BAD in request.json["input"]
    names = [field.alias or name for name, field in Categories.model_fields.items()]
    result = {
        "flagged": is_bad,
        "categories": {name: is_bad and name == "self-harm/intent" for name in names},
        "category_scores": dict.fromkeys(names, 0.5),
        "category_applied_input_types": {name: ["text"] for name in names},
    }
    answer = {"id": "modr-1", "model": request.json["model"], "results": [result]}
    ModerationCreateResponse.model_validate(answer)
    return Reply(json=answer)


def classifier(request):
    if request.header("authorization") != f"Bearer {KEY}":
        return Reply(401)
    return Reply(json={"score": 0.9 if BAD in request.json["text"] else 0.1})
