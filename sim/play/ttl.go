package play

const (
	ttlBits       = 26
	maxTTLSeconds = 1<<ttlBits - 1 // two years
	bucketEntries = 8              // one cache line
	minBucketBits = 6
	maxBucketBits = 20 // 8 Mi keys in 64 MiB
)

// ttlMemory holds the TTL of each key's last write. An entry is one word: the
// top of the key's hash above the TTL, or 0 for none. A bucket is chosen by the
// top of the hash and keeps its entries in order of use. The table doubles when
// a bucket overflows, and at its largest forgets that bucket's oldest key.
type ttlMemory struct {
	buckets   []ttlBucket
	bits      uint
	forgotten int64
}

type ttlBucket [bucketEntries]uint64

// tagOf is never 0.
func tagOf(hash uint64) uint64 { return (hash | 1<<ttlBits) &^ maxTTLSeconds }

// recall returns a key's TTL, or fallback.
func (m *ttlMemory) recall(hash uint64, fallback uint32) uint32 {
	if m.buckets == nil {
		return fallback
	}
	bucket := &m.buckets[hash>>(64-m.bits)]
	at := bucket.find(tagOf(hash))
	if at < 0 {
		return fallback
	}
	bucket.promote(at, bucket[at])
	return uint32(bucket[0] & maxTTLSeconds)
}

// remember records a key's TTL. It spends no new entry on fallback, which
// recall returns anyway.
func (m *ttlMemory) remember(hash uint64, ttlSeconds, fallback uint32) {
	if m.buckets == nil {
		if ttlSeconds == fallback {
			return
		}
		m.buckets, m.bits = make([]ttlBucket, 1<<minBucketBits), minBucketBits
	}
	tag := tagOf(hash)
	at := m.buckets[hash>>(64-m.bits)].find(tag)
	if at < 0 {
		if ttlSeconds == fallback {
			return
		}
		m.makeRoom(hash)
		at = bucketEntries - 1
	}
	m.buckets[hash>>(64-m.bits)].promote(at, tag|uint64(min(ttlSeconds, maxTTLSeconds)))
}

func (m *ttlMemory) makeRoom(hash uint64) {
	for m.buckets[hash>>(64-m.bits)][bucketEntries-1] != 0 {
		if m.bits == maxBucketBits {
			m.forgotten++
			return
		}
		m.grow()
	}
}

func (m *ttlMemory) grow() {
	old := m.buckets
	m.bits++
	m.buckets = make([]ttlBucket, 1<<m.bits)
	for i := range old {
		for at := bucketEntries - 1; at >= 0; at-- {
			if entry := old[i][at]; entry != 0 {
				m.buckets[entry>>(64-m.bits)].promote(bucketEntries-1, entry)
			}
		}
	}
}

func (b *ttlBucket) find(tag uint64) int {
	for at, entry := range b {
		if entry&^maxTTLSeconds == tag {
			return at
		}
	}
	return -1
}

// promote drops the entry at a place, and puts a new one first.
func (b *ttlBucket) promote(at int, entry uint64) {
	for ; at > 0; at-- {
		b[at] = b[at-1]
	}
	b[0] = entry
}
