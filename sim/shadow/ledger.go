package shadow

import (
	"time"
	"unsafe"

	"github.com/slablab/slablab/server/offheap"
)

const (
	// The ledger takes 24 MiB, and holds three times the keys of the largest shadow.
	bucketBits, bucketKeys = 17, 6

	// tick is the unit of the ledger's times, which 32 bits hold for 13 years.
	tick           = 100 * time.Millisecond
	ticksPerSecond = uint32(time.Second / tick)
)

// fate is what would have become of a key in a cache that never evicts. So it is also the cause of
// a miss: a key that would be alive there was evicted here.
type fate uint8

const (
	notStored fate = iota
	alive
	expired
	pastExpiry
	deleted
	flushed
	noMemory
	tooLarge
	// unknown is never a key's fate, but is the cause of a miss that may go back to before the start.
	unknown
	fates
)

type marks uint8

const (
	// isPlayed says that the shadows get the key's requests. Other keys are followed for their causes alone.
	isPlayed marks = 1 << iota
	// isGuessed says that the server's item was stored unseen, so that its expiry is not known.
	isGuessed
	// wasHit and hasMissed say what the key's last request was.
	wasHit
	hasMissed
	// isHeld says that a log has shown the item in the server, and no eviction of it since.
	// hasVanished says that it then missed all the same.
	isHeld
	hasVanished
)

// mask has a bit for each shadow.
type mask uint8

// entry is what is remembered of one key. It takes 32 bytes.
type entry struct {
	// id is 0 in an unused entry.
	id uint64
	// seenTick is the time of its last request, and expiryTick that by which the server's item has expired, or 0.
	seenTick, expiryTick uint32
	// ttlSeconds and paddedBytes are those of its last store.
	ttlSeconds, paddedBytes uint32
	fate                    fate
	marks                   marks
	family                  uint8
	// flushes is the Set's count of them at its last request.
	flushes uint8
	// refillsDue counts the server's misses that no store has answered, and lacking has the shadows that missed too.
	refillsDue uint8
	lacking    mask
	// inStep has the shadows whose item came from the same store as the server's.
	inStep mask
}

type bucket [bucketKeys]entry

// ledger remembers the sampled keys that were used last.
type ledger struct {
	buckets *[1 << bucketBits]bucket
	block   []byte
	// forgottenTicks is how long the last key to be dropped had gone unused, or 0 if none has been.
	forgottenTicks uint32
}

func (l *ledger) open() (err error) {
	if l.block, err = (offheap.Memory{}).Map(int(unsafe.Sizeof(*l.buckets))); err == nil {
		l.buckets = (*[1 << bucketBits]bucket)(unsafe.Pointer(&l.block[0]))
	}
	return err
}

func (l *ledger) close() {
	if l.block != nil {
		offheap.Memory{}.Unmap(l.block)
	}
	*l = ledger{}
}

// bucket goes by the low bits, since sampling takes only keys whose high bits are small.
func (l *ledger) bucket(id uint64) *bucket { return &l.buckets[id%(1<<bucketBits)] }

func (l *ledger) find(id uint64) *entry {
	b := l.bucket(id)
	for i := range b {
		if b[i].id == id {
			return &b[i]
		}
	}
	return nil
}

// add replaces the entry that has gone unused longest. Keys with no item age faster, so
// that a flood of lookups in vain does not push out those that the shadows hold.
func (l *ledger) add(id uint64, nowTick uint32) *entry {
	const absentFactor = 4
	b := l.bucket(id)
	oldest, most := &b[0], uint64(0)
	for i := range b {
		e := &b[i]
		if e.id == 0 {
			oldest = e
			break
		}
		age := uint64(nowTick - e.seenTick)
		if e.fate != alive || e.hasExpired(nowTick) {
			age *= absentFactor
		}
		if age > most {
			oldest, most = e, age
		}
	}
	if oldest.id != 0 && oldest.fate == alive {
		l.forgottenTicks = nowTick - oldest.seenTick
	}
	*oldest = entry{id: id, seenTick: nowTick}
	return oldest
}

func (l *ledger) all(yield func(*entry) bool) {
	for i := range l.buckets {
		for j := range l.buckets[i] {
			if e := &l.buckets[i][j]; e.id != 0 && !yield(e) {
				return
			}
		}
	}
}

func (e *entry) has(m marks) bool { return e.marks&m != 0 }

// hasExpired is true from the earliest moment at which the server may drop the item. Its clock
// counts whole seconds, so an item lives for up to a second less than its TTL.
func (e *entry) hasExpired(nowTick uint32) bool {
	return e.expiryTick != 0 && nowTick+ticksPerSecond+1 >= e.expiryTick
}

func (e *entry) setTTL(ttlSeconds, nowTick uint32) {
	if e.ttlSeconds, e.expiryTick = ttlSeconds, 0; ttlSeconds > 0 && ttlSeconds <= longestTTLSeconds {
		e.expiryTick = nowTick + ttlSeconds*ticksPerSecond
	}
}

func (s *Set) nowTick() uint32 { return uint32(s.Now / tick) }
