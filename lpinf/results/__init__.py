"""The objects that users hold. They ask the layers below, and compute nothing themselves."""
