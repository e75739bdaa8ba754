"""Turns incoming voice notes and audio into text. It works with AI replies off."""
