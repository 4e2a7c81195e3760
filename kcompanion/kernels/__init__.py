"""What compiled code is made of: records, decorators, and blocks of linear algebra."""
