# Motor imagery and other cued tasks that change the rhythms. Its default method is methods/recommended.
task: imagery
