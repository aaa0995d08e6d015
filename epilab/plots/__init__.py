"""What a picture shows, as data; the renderer that draws it with matplotlib; the flow diagram."""
