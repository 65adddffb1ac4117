"""A small program for each library, as its users would write it, that asks a mock model."""

import importlib.metadata
import json
import sys
import time
from pathlib import Path

QUESTION = "What is the capital of Iceland?"
ANSWER = "Reykjavík. " * 4000  # Long enough for diskcache to give it a file of its own.
CALLS = Path("calls")  # A file, as dash calls from another process.


def model():
    with CALLS.open("a") as file:
        file.write(".")
    return ANSWER.strip()


def with_dspy():
    import dspy
    from dspy.lm15 import Message, Response, Usage

    class Engine:
        def complete(self, request):
            message = Message.assistant(json.dumps({"answer": model()}))
            return Response(None, "mock", message, "stop", Usage(input_tokens=1, output_tokens=1))

    dspy.configure(lm=dspy.LM("mock/model", engine=Engine()), adapter=dspy.JSONAdapter())
    return dspy.Predict("question -> answer")(question=QUESTION).answer


def with_instructor():
    import httpx
    import instructor
    import openai
    import pydantic
    from instructor.cache import DiskCache

    class Reply(pydantic.BaseModel):
        answer: str

    def respond(request):
        message = {"role": "assistant", "content": json.dumps({"answer": model()})}
        choice = {"index": 0, "finish_reason": "stop", "message": message}
        head = {"id": "1", "object": "chat.completion", "created": 0, "model": "mock"}
        return httpx.Response(200, json={**head, "choices": [choice]})

    client = openai.OpenAI(
        api_key="none",
        base_url="http://mock.invalid",
        http_client=httpx.Client(transport=httpx.MockTransport(respond)),
    )
    reply = instructor.from_openai(client, mode=instructor.Mode.JSON).create(
        model="mock",
        messages=[{"role": "user", "content": QUESTION}],
        response_model=Reply,
        cache=DiskCache("instructor"),
        cache_namespace="program",
        cache_ttl=3600,
    )
    return reply.answer


def with_outlines():
    from outlines.caching import cache

    @cache(expire=3600)
    def generate(prompt, *, temperature):
        return {"text": model()}

    return generate(QUESTION, temperature=0.5)["text"]


def with_dash():
    import dash
    import diskcache

    manager = dash.DiskcacheManager(diskcache.Cache("dash"), cache_by=[lambda: 1], expire=3600)
    app = dash.Dash(__name__, background_callback_manager=manager)
    app.layout = dash.html.Div([dash.dcc.Input(id="question"), dash.html.P(id="answer")])

    @app.callback(
        dash.Output("answer", "children"), dash.Input("question", "value"), background=True
    )
    def answer(question):
        if CALLS.exists():  # Dash starts the job even on a hit, and then kills it.
            time.sleep(90)
        return model()

    call = {
        "output": "answer.children",
        "outputs": {"id": "answer", "property": "children"},
        "inputs": [{"id": "question", "property": "value", "value": QUESTION}],
        "changedPropIds": ["question.value"],
    }
    browser = app.server.test_client()
    job = browser.post("/_dash-update-component", json=call).json
    for _ in range(600):
        reply = browser.post("/_dash-update-component", json=call, query_string=job).json
        if "response" in reply:
            return reply["response"]["answer"]["children"]
        time.sleep(0.1)
    raise TimeoutError("the background callback gave no result")


def with_litellm():
    import litellm

    class Provider(litellm.CustomLLM):
        def completion(self, *arguments, **options):
            return litellm.ModelResponse(choices=[{"message": {"content": model()}}])

    litellm.telemetry = False
    litellm.custom_provider_map = [{"provider": "mock", "custom_handler": Provider()}]
    litellm.cache = litellm.Cache(type="disk", disk_cache_dir="litellm")
    reply = litellm.completion("mock/model", [{"role": "user", "content": QUESTION}])
    return reply.choices[0].message.content


PROGRAMS = {
    "dspy": with_dspy,
    "instructor": with_instructor,
    "outlines": with_outlines,
    "dash": with_dash,
    "litellm": with_litellm,
}


def main(library, implementation):
    network = []

    def forbid_the_network(event, arguments):
        if event in ("socket.connect", "socket.sendto", "socket.getaddrinfo"):
            network.append(repr(arguments))
            raise OSError("this program has no network")

    sys.addaudithook(forbid_the_network)
    if implementation == "ours":
        import dststore.diskcache

        dststore.diskcache.install()
    answer = PROGRAMS[library]()
    real = str(importlib.metadata.distribution("diskcache").locate_file("diskcache"))
    files = [str(vars(module).get("__file__")) for module in [*sys.modules.values()] if module]
    report = {
        "version": importlib.metadata.version(library),
        "answer": answer,
        "expected": ANSWER.strip(),
        "calls": len(CALLS.read_text()),
        "network": network,
        "is_real": any(file.startswith(real) for file in files),
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
