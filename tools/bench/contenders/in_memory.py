"""Structures that have no file."""

from tools.bench.contenders.base import Contender


class InMemory(Contender):
    """A structure that outlives `close`, since it has no file to come back from."""

    takes_only_bytes = False
    db = None

    def open(self, durable):
        pass

    def close(self):
        pass


class Dict(InMemory):
    def load(self, pairs):
        type(self).db = dict(pairs)


class Marisa(InMemory):
    def load(self, pairs):
        import marisa_trie

        type(self).db = marisa_trie.Trie(key for key, _ in pairs)

    def prefix_keys(self, prefix):
        return self.db.keys(prefix)


class Rapidfuzz(InMemory):
    is_slow = True

    def load(self, pairs):
        type(self).db = sorted(key for key, _ in pairs)

    def near(self, text):
        from rapidfuzz import distance, process

        scorer = distance.Levenshtein.distance
        hits = process.extract(text, self.db, scorer=scorer, score_cutoff=1, limit=None)
        return [hit[0] for hit in hits]
