# Plain cross-entropy on the pooled training data: the defaults, with nothing added.
{}
