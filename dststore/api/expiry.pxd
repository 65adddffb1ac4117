from dststore.engine.keyspace cimport clock

cpdef long expiry_of(object ttl, object expires) except? -1
