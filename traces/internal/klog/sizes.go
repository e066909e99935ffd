package klog

import (
	"github.com/zeebo/xxh3"

	"github.com/slablab/slablab/traces/internal/row"
)

const (
	end = "END\r\n"

	// rememberedStores is the size of the table of recent stores: 12 MiB.
	rememberedStores = 1 << 20
	// usualCasBytes is a guess at the space and digits of a cas number, and slackBytes how far the whole guess may be out.
	usualCasBytes, slackBytes = 9, 32
)

// sizes finds the size of the value that a get hit. The log has only the
// length of the reply, which also holds flags and a cas number of unknown
// length, so a recent store of about that size gives the better figure.
type sizes struct {
	recent   []store
	endBytes int // what this log counts of END, which twemcache and Pelikan leave out
}

type store struct{ tag, valueBytes, flags uint32 }

func (s *sizes) slot(key []byte) (*store, uint32) {
	if s.recent == nil {
		s.recent = make([]store, rememberedStores)
	}
	hash := xxh3.Hash(key)
	return &s.recent[hash%rememberedStores], uint32(hash>>32) | 1
}

func (s *sizes) stored(e *entry) {
	slot, tag := s.slot(e.Key)
	*slot = store{tag, e.ValueBytes, e.Flags}
}

func (s *sizes) ofHit(e *entry) uint32 {
	// What is left is the flags, the size and the value.
	left := int(e.replyBytes) - len("VALUE ") - len(e.Key) - len("  \r\n\r\n")
	if e.Op == row.Gets {
		left -= usualCasBytes
	}
	if slot, tag := s.slot(e.Key); slot.tag == tag {
		excess := left - digits(int(slot.flags)) - digits(int(slot.valueBytes)) - int(slot.valueBytes)
		if e.Op == row.Get && (excess == 0 || excess == len(end)) {
			s.endBytes = excess
		}
		if excess >= -slackBytes && excess <= slackBytes {
			return slot.valueBytes
		}
	}
	left -= len("0") + s.endBytes
	return uint32(max(left-digits(left-digits(left)), 1))
}

func digits(n int) int {
	count := 1
	for ; n >= 10; n /= 10 {
		count++
	}
	return count
}
