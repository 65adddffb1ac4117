from dststore.primitives.memory cimport Word

cpdef Word keyed_hash(bytes data, Word seed) noexcept
cpdef bytes prefixed(Word head, long head_length, bytes data)
cpdef bytes tagged_text(Word tag, str text)
