import asyncio

from starlette.responses import PlainTextResponse, StreamingResponse

from hessbench.service.web.pacing import Pacing


def ask_at_once(paths):
    """The answers of an application that numbers its calls, and is slow until all have asked."""
    calls = []

    async def numbering(scope, receive, send):
        calls.append(scope["path"])
        text = f"{scope['path']} {len(calls)}"
        await asyncio.sleep(0)
        if "broken" in text:
            raise RuntimeError
        await (StreamingResponse([text]) if "stream" in text else PlainTextResponse(text))(scope, receive, send)

    async def ask(app, path):
        sent = asyncio.Queue()
        scope = {"type": "http", "method": "GET", "path": f"/api/{path}", "query_string": b"", "person": None}
        await app(scope, asyncio.Event().wait, sent.put)
        return b"".join(sent.get_nowait().get("body", b"") for _ in range(sent.qsize())).decode().removeprefix("/api/")

    async def main():
        app = Pacing(numbering)
        return await asyncio.gather(*(ask(app, path) for path in paths), return_exceptions=True)

    return asyncio.run(main())


def test_reads_that_wait_share_an_answer_but_not_one_that_was_begun_before_they_came():
    assert ask_at_once("aababa") == ["a 1", "a 2", "b 3", "a 4", "b 3", "a 4"]


def test_streams_and_errors_are_not_shared():
    answers = ask_at_once(["a", "b", "stream", "stream", "broken", "broken", "broken", "c"])
    assert answers[2] != answers[3]
    assert all(answer.startswith("stream") for answer in answers[2:4])
    assert all(isinstance(answer, RuntimeError) for answer in answers[4:7])
    assert answers[7].startswith("c")
