"""The endpoints that the settings pages offer."""

CHAT = {
    "OpenAI": "https://api.openai.com/v1",
    "Anthropic": "https://api.anthropic.com/v1",
    "Google Gemini": "https://generativelanguage.googleapis.com/v1beta/openai",
    "Azure OpenAI": "https://YOUR-RESOURCE.openai.azure.com/openai/v1",
    "Mistral": "https://api.mistral.ai/v1",
    "DeepSeek": "https://api.deepseek.com/v1",
    "Groq": "https://api.groq.com/openai/v1",
    "OpenRouter": "https://openrouter.ai/api/v1",
    "Ollama": "http://127.0.0.1:11434/v1",
    "llama.cpp": "http://127.0.0.1:8080/v1",
    # Its own default, 8000, is the gateway's too.
    "vLLM, on port 8001": "http://127.0.0.1:8001/v1",
}
TRANSCRIPTION = {
    **{name: CHAT[name] for name in ("OpenAI", "Groq", "Mistral")},
    "A Whisper server, on port 9000": "http://127.0.0.1:9000/v1",
}
