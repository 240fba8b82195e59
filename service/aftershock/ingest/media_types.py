"""The media types of a message over HTTP. This imports nothing, so the client loads quickly."""

JSON = "application/json"
ARROW_STREAM = "application/vnd.apache.arrow.stream"
