"""What an endpoint's answers show about it and its model. It is forgotten when either changes."""

import re

from msgspec import Struct

# Below this no context ends, and an endpoint may be leaving out what it had cached.
_SMALLEST_CONTEXT = 500
# Ollama cuts to its context or to half of it, give or take a few tokens that it keeps.
_USUAL_CUTS = [size + kept for size in (1 << n for n in range(10, 18)) for kept in range(-1, 4)]
# A word, a run of signs, or two characters of Chinese, Japanese or Korean: hardly under a token.
_TOKEN = re.compile(r"[\u2e80-\ud7ff]{1,2}|[^\W\u2e80-\ud7ff]{1,12}|[^\w\s]{1,12}(?=\s)")
_BYTES_A_TOKEN = 4


class Learned(Struct, kw_only=True, omit_defaults=True):
    needs_max_completion_tokens: bool = False
    refused_pictures: bool = False
    # How many tokens it read of a longer prompt.
    prompt_cut_to: int | None = None

    def note_prompt(self, text: str, tokens_read: int) -> None:
        """`tokens_read` is the endpoint's own count."""
        at_least = 0.85 * len(_TOKEN.findall(text))
        likely = len(text.encode()) / _BYTES_A_TOKEN
        if tokens_read >= _SMALLEST_CONTEXT and (
            tokens_read < at_least or (tokens_read in _USUAL_CUTS and tokens_read < likely)
        ):
            self.prompt_cut_to = tokens_read
        elif tokens_read > (self.prompt_cut_to or 0):
            self.prompt_cut_to = None

    def warnings(self) -> list[str]:
        """For the admin."""
        found = []
        if self.prompt_cut_to:
            found.append(
                f"The endpoint read only {self.prompt_cut_to} tokens of a longer prompt, so the "
                "model may have missed the start of the system prompt. Enlarge its context: for "
                "Ollama, set OLLAMA_CONTEXT_LENGTH (or num_ctx in a Modelfile) and restart it. "
                "Or shorten system_prompt, and lower history_messages."
            )
        if self.refused_pictures:
            found.append(
                "The model refused pictures, and got the text alone. "
                "Choose a model that can see images, or turn vision off."
            )
        return found
