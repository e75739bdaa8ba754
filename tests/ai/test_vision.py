"""The model sees the chat's latest pictures."""

import io
from base64 import b64decode

from PIL import Image

from tests.ai.endpoint_answers import PICTURES_REFUSED
from tests.support.media_files import encoded, picture


def photo(width=320):
    return {"type": "image", "media": encoded(picture("mjpeg", width, 200))}


def sizes_in(request):
    parts = [
        p for t in request.json["messages"] if type(t["content"]) is list for p in t["content"]
    ]
    urls = [part["image_url"]["url"] for part in parts if part["type"] == "image_url"]
    files = [b64decode(url.removeprefix("data:image/jpeg;base64,"), validate=True) for url in urls]
    return [Image.open(io.BytesIO(file)).size for file in files]


def test_the_latest_three_go_scaled_down_and_only_with_vision(ai, model):
    model.script = ["Nice"] * 5
    for width in (300, 320, 340):
        ai.ask("Look", **photo(width))
    ai.ask("Look", view_once=True, **photo(360))
    assert [sizes_in(request) for request in model.requests] == [[]] * 4

    ai.change(vision=True)
    ai.ask("Like this?", **photo(2048))
    assert sizes_in(model.requests[-1]) == [(320, 200), (340, 200), (1024, 100)]
    turns = model.prompts()[-1]
    assert turns[0] == ("user", "[image, which you cannot open] Look")
    assert turns[-1][1][0] == {"type": "text", "text": "[image] Like this?"}


def test_a_model_that_refuses_pictures_gets_the_text_and_the_admin_is_told(ai, model):
    ai.change(vision=True)
    model.script = [PICTURES_REFUSED["llama.cpp"]]
    assert ai.ask("This", **photo())["text"] == "Re: [image, which you cannot open] This"
    assert "refused pictures" in ai.api.get(ai.path)["warnings"][0]
    model.script = ["I see"]
    ai.ask("And now?")
    assert (sizes_in(model.requests[-1]), ai.api.get(ai.path)["warnings"]) == ([(320, 200)], [])
