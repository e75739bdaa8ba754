"""Takes out of a model's text what is not meant for the customer."""

import re

HANDOVER_SIGNAL = "[HANDOVER]"

_SIGNAL = re.compile(r"[*_`]{0,3}\\?\[{1,2} ?hand[-_ ]?(?:over|off) ?\\?\]{1,2}[*_`]{0,3}", re.I)
_TAG = r"(?:\w{1,12}:)?(?:think(?:ing)?|thoughts?|reason(?:ing)?|reflection|scratchpad|analysis)"
# How model families mark reasoning, where the server does not move it to a field of its own.
_BOUNDARY = re.compile(
    rf"(?P<start><{_TAG}>|\[THINK\]|◁think▷|<\|begin_of_thought\|>|<\|START_THINKING\|>"
    r"|<\|channel\|?>(?:analysis|commentary|thought))"
    rf"|</{_TAG}>|\[/THINK\]|◁/think▷|<\|end_of_thought\|>|<\|END_THINKING\|>|<channel\|>"
    r"|(?P<final><\|channel\|>final<\|message\|>)",
    re.I,
)
_TOOL_CALL = re.compile(r"<tool_call>.*?(?:</tool_call>|\Z)", re.DOTALL)
_CONTROL = re.compile(r"<\|\w{1,30}\|>|</?answer>|</s>|<end_of_turn>|\x00")


def without_reasoning(text: str) -> str:
    """Reasoning that never ends takes the rest of the text with it."""
    kept, depth, position = "", 0, 0
    for boundary in _BOUNDARY.finditer(text):
        if boundary["start"]:
            kept += "" if depth else text[position : boundary.start()]
            depth += 1
        elif depth and not boundary["final"]:
            depth -= 1
        else:
            # Some chat templates write the opening tag themselves, so the text has only the end.
            kept, depth = "", 0
        position = boundary.end()
    kept += "" if depth else text[position:]
    return _CONTROL.sub("", _TOOL_CALL.sub("", kept)).strip()


def take_signal(text: str) -> tuple[str, bool]:
    """The text without the signal for a hand-over, and whether it had one."""
    rest, signals = _SIGNAL.subn("", text)
    return rest.strip(), signals > 0
