"""The log-structured merge trees."""

from tools.bench.contenders.base import Contender


class Plyvel(Contender):
    def open(self, durable):
        import plyvel

        self.durable = durable
        self.db = plyvel.DB(
            self.path,
            create_if_missing=True,
            compression=None,
            bloom_filter_bits=10,
            write_buffer_size=64 << 20,
            lru_cache_size=512 << 20,
        )

    def load(self, pairs):
        with self.db.write_batch(sync=True) as batch:
            put = batch.put
            for key, value in self.packed(pairs):
                put(key, value)

    def sync(self):
        self.db.write_batch(sync=True).write()

    def tidy(self):
        self.db.compact_range(start=b"", stop=b"\xff" * 8)

    def put_each(self, pairs):
        put, durable = self.db.put, self.durable
        for key, value in self.packed(pairs):
            put(key, value, sync=durable)

    def delete_each(self, keys):
        delete = self.db.delete
        for key in keys:
            delete(key)

    def items(self):
        return self.db.iterator()


class Rocksdict(Contender):
    def open(self, durable):
        import rocksdict

        table = rocksdict.BlockBasedOptions()
        table.set_bloom_filter(10, False)
        table.set_block_cache(rocksdict.Cache(512 << 20))
        options = rocksdict.Options(raw_mode=True)
        options.create_if_missing(True)
        options.set_compression_type(rocksdict.DBCompressionType.none())
        options.set_block_based_table_factory(table)
        self.db = rocksdict.Rdict(self.path, options)
        writing = rocksdict.WriteOptions()
        writing.sync = durable
        self.db.set_write_options(writing)

    def load(self, pairs):
        import rocksdict

        batch = rocksdict.WriteBatch(raw_mode=True)
        for key, value in self.packed(pairs):
            batch[key] = value
        self.db.write(batch)
        self.db.flush_wal(True)

    def tidy(self):
        self.db.compact_range(None, None)

    def get_many(self, keys):
        return self.unpacked(self.db.get(keys))
