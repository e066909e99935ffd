package tracestats

import (
	"math/bits"

	"github.com/zeebo/xxh3"
)

// maxSampledKeys keeps an estimate's standard error near 0.1%, in about 100 MiB.
const maxSampledKeys = 1 << 21

// keySample knows every key until there are too many, and from then on those
// whose hash begins with enough zeros: a fair sample, with each one's whole history.
type keySample struct {
	keys     map[uint64]keyFacts
	limit    int
	halvings int
}

type keyFacts struct {
	valueBytes uint32
	keyBytes   uint8
	repeated   bool
}

func newKeySample(limit int) *keySample { return &keySample{keys: map[uint64]keyFacts{}, limit: limit} }

func hashKey(key []byte) uint64 { return xxh3.Hash(key) }

func hashNumber(n uint32) uint64 { return (uint64(n) + 1) * 0x9e3779b97f4a7c15 }

// add notes a request. A valueBytes of 0 leaves the known size alone.
func (s *keySample) add(hash uint64, keyBytes uint8, valueBytes uint32) {
	if bits.LeadingZeros64(hash) < s.halvings {
		return
	}
	old, seen := s.keys[hash]
	if valueBytes == 0 {
		valueBytes = old.valueBytes
	}
	if facts := (keyFacts{valueBytes, keyBytes, seen}); !seen || facts != old {
		s.keys[hash] = facts
	}
	for len(s.keys) > s.limit {
		s.halvings++
		for hash := range s.keys {
			if bits.LeadingZeros64(hash) < s.halvings {
				delete(s.keys, hash)
			}
		}
	}
}

func (s *keySample) totals() (keys, oneHitKeys, bytes int64) {
	for _, facts := range s.keys {
		if bytes += int64(facts.keyBytes) + int64(facts.valueBytes); !facts.repeated {
			oneHitKeys++
		}
	}
	return int64(len(s.keys)) << s.halvings, oneHitKeys << s.halvings, bytes << s.halvings
}
