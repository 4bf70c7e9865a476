"""The official SDKs behind one face, so that a test runs on every API."""

import json
from dataclasses import dataclass

import anthropic
import openai
from google import genai

from tests.harness import key_of

ERRORS = (openai.APIError, anthropic.APIError, genai.errors.APIError)
JSON = {"Content-Type": "application/json"}


@dataclass
class Heard:
    text: str
    calls: list[tuple[str, dict]]
    # Whether the stop reason tells the agent to run functions, in the APIs that have one for it.
    announces_calls: bool | None = None


@dataclass
class Used:
    """An earlier function call and its result, as the history carries them."""

    name: str
    arguments: dict
    result: dict


class Client:
    def __init__(self, proxy, agent="bot"):
        self.sdk = self.connect(proxy.url, key_of(agent))

    def ask(
        self, prompt="Hello", *, stream=False, used=None, limit=50, model="small", on_text=None
    ):
        """`on_text` is called with each piece of a stream's text as it arrives."""
        request = self.request(prompt, used, limit) | {"model": model}
        return self.streamed(request, on_text or len) if stream else self.whole(request)


class Chat(Client):
    path = "/openai/v1/chat/completions"

    def connect(self, url, key):
        return openai.OpenAI(base_url=f"{url}/openai/v1", api_key=key, max_retries=0)

    def request(self, prompt, used, limit):
        messages = [{"role": "user", "content": prompt}]
        if used:
            function = {"name": used.name, "arguments": json.dumps(used.arguments)}
            call = {"id": "c1", "type": "function", "function": function}
            messages.append({"role": "assistant", "tool_calls": [call]})
            result = json.dumps(used.result)
            messages.append({"role": "tool", "tool_call_id": "c1", "content": result})
        return {"messages": messages} | ({"max_completion_tokens": limit} if limit else {})

    def whole(self, request):
        return self.heard(self.sdk.chat.completions.create(**request))

    def streamed(self, request, on_text):
        with self.sdk.chat.completions.stream(**request) as stream:
            for event in stream:
                if event.type == "content.delta" and event.delta:
                    on_text(event.delta)
            return self.heard(stream.get_final_completion())

    def heard(self, completion):
        (choice,) = completion.choices
        functions = [call.function for call in choice.message.tool_calls or []]
        calls = [(function.name, json.loads(function.arguments)) for function in functions]
        return Heard(choice.message.content, calls, choice.finish_reason == "tool_calls")


class Azure(Chat):
    path = "/azure/openai/deployments/small/chat/completions?api-version=2024-10-21"

    def connect(self, url, key):
        return openai.AzureOpenAI(
            azure_endpoint=f"{url}/azure", api_version="2024-10-21", api_key=key, max_retries=0
        )


class Responses(Client):
    path = "/openai/v1/responses"
    connect = Chat.connect

    def request(self, prompt, used, limit):
        items = [{"role": "user", "content": prompt}]
        if used:
            call = {"call_id": "c1", "name": used.name, "arguments": json.dumps(used.arguments)}
            result = {"call_id": "c1", "output": json.dumps(used.result)}
            items += [call | {"type": "function_call"}, result | {"type": "function_call_output"}]
        return {"input": items} | ({"max_output_tokens": limit} if limit else {})

    def whole(self, request):
        return self.heard(self.sdk.responses.create(**request))

    def streamed(self, request, on_text):
        with self.sdk.responses.stream(**request) as stream:
            items = []
            for number, event in enumerate(stream):
                assert event.sequence_number == number
                if event.type == "response.output_text.delta":
                    on_text(event.delta)
                elif event.type == "response.output_item.done":
                    items.append(event.item.id)
            response = stream.get_final_response()
            assert items == [item.id for item in response.output]
            return self.heard(response)

    def heard(self, response):
        items = [item for item in response.output if item.type == "function_call"]
        return Heard(response.output_text, [(i.name, json.loads(i.arguments)) for i in items])


class Messages(Client):
    path = "/anthropic/v1/messages"

    def connect(self, url, key):
        return anthropic.Anthropic(base_url=f"{url}/anthropic", api_key=key, max_retries=0)

    def request(self, prompt, used, limit):
        messages = [{"role": "user", "content": prompt}]
        if used:
            call = {"type": "tool_use", "id": "c1", "name": used.name, "input": used.arguments}
            result = {"type": "tool_result", "tool_use_id": "c1"}
            result["content"] = json.dumps(used.result)
            messages.append({"role": "assistant", "content": [call]})
            messages.append({"role": "user", "content": [result]})
        return {"messages": messages, "max_tokens": limit}

    def whole(self, request):
        return self.heard(self.sdk.messages.create(**request))

    def streamed(self, request, on_text):
        with self.sdk.messages.stream(**request) as stream:
            for text in stream.text_stream:
                on_text(text)
            return self.heard(stream.get_final_message())

    def heard(self, message):
        text = "".join(block.text for block in message.content if block.type == "text")
        calls = [(block.name, block.input) for block in message.content if block.type == "tool_use"]
        return Heard(text, calls, message.stop_reason == "tool_use")


class Gemini(Client):
    path = "/gemini/v1beta/models/small:generateContent"

    def connect(self, url, key):
        return genai.Client(api_key=key, http_options={"base_url": f"{url}/gemini"})

    def request(self, prompt, used, limit):
        contents = [{"role": "user", "parts": [{"text": prompt}]}]
        if used:
            call = {"function_call": {"name": used.name, "args": used.arguments}}
            result = {"function_response": {"name": used.name, "response": used.result}}
            contents += [{"role": "model", "parts": [call]}, {"role": "user", "parts": [result]}]
        return {"contents": contents, "config": {"max_output_tokens": limit}}

    def whole(self, request):
        return self.heard(self.sdk.models.generate_content(**request).parts)

    def streamed(self, request, on_text):
        parts = []
        for chunk in self.sdk.models.generate_content_stream(**request):
            parts += chunk.parts
            on_text(chunk.parts[0].text)
        return self.heard(parts)

    def heard(self, parts):
        calls = [part.function_call for part in parts if part.function_call]
        text = "".join(part.text or "" for part in parts)
        return Heard(text, [(call.name, call.args) for call in calls])
