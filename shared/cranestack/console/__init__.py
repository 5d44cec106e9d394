"""The operator's console: a page in the browser that shows the crane and takes commands. See docs/console.md."""
