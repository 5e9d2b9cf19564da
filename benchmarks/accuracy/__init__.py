"""The accuracy study: generated cases, judged by undivided solves."""
