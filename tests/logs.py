"""A cell's transitions over HTTP."""


def export(cell, **query):
    return cell.http.get("/transitions", params={"cell": cell.name, **query})


def upload(cell, content, **query):
    return cell.http.post("/transitions", params={"cell": cell.name, **query}, content=content)
