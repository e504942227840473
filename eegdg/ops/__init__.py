"""Operations that compute what torch's layers do, in less time."""
