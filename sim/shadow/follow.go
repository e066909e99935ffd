package shadow

import (
	"math"

	"github.com/zeebo/xxh3"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
)

// refillTicks is how long an application may take to compute a value that it missed.
const refillTicks = 10 * ticksPerSecond

// visit is one request of a key that the ledger follows.
type visit struct {
	*traces.Request
	*entry
	family *familyState
	// stratum is set for a read. isInBase says that its outcome in the shadows counts.
	stratum  stratum
	isInBase bool
	// idleTicks is the time since the key's last request.
	idleTicks uint32
	isNew     bool
}

// follow counts a request, and plays it to the shadows if its key is in the sample.
func (s *Set) follow(r *traces.Request) {
	id, family := max(xxh3.Hash(r.Key), 1), s.matcher.familyOf(r)
	v := visit{Request: r, family: s.Families[family]}
	v.family.count(r, s.itemMaxBytes)
	if r.Op.IsRead() {
		if r.Outcome != traces.Hit && r.Outcome != traces.Miss {
			return
		}
		v.stratum = s.countRead(r, id)
	}
	if !s.recall(&v, id) {
		return
	}
	v.entry.family = uint8(family)
	switch op := r.Op; {
	case op.IsRead(), op == traces.Incr, op == traces.Decr:
		s.lookUp(&v)
	case op.IsStore():
		s.store(&v)
	case op == traces.Delete:
		s.delete(&v)
	}
	if r.Op == traces.Touch || r.Op == traces.Gat {
		s.touch(&v)
	}
}

// recall finds or makes the key's entry, and reports false for a key that is not followed.
func (s *Set) recall(v *visit, id uint64) bool {
	isTaken, isWanted := s.Sampling.takes(id), false
	if !isTaken && v.Op.IsRead() && !v.stratum.missesOften() {
		return false
	}
	if isTaken {
		s.key.set(id)
		v.isInBase = s.Sampling.isInBase(&s.key)
		isWanted = v.isInBase || v.ValueBytes > 0 && (s.isSampled(paddedBytes(v.Request)) || s.isFirstOfClass(paddedBytes(v.Request)))
	}
	if !isWanted && v.Op.IsRead() && v.Outcome == traces.Hit {
		return false
	}
	now := s.nowTick()
	if v.entry = s.ledger.find(id); v.entry == nil {
		if !isWanted && !v.stratum.missesOften() {
			return false
		}
		v.entry, v.isNew = s.ledger.add(id, now), true
		v.flushes = s.Flushes
	}
	if isWanted {
		v.marks |= isPlayed
	}
	if v.flushes != s.Flushes && v.fate == alive {
		v.fate = flushed
	}
	if v.idleTicks = now - v.seenTick; v.idleTicks > refillTicks {
		v.refillsDue, v.marks = 0, v.marks&^wasHit
	}
	v.seenTick, v.flushes = now, s.Flushes
	return true
}

// shadowsOf returns the shadows that get a key's requests.
func (s *Set) shadowsOf(v *visit) []*cache {
	if v.has(isPlayed) {
		return s.caches
	}
	return nil
}

// lookUp plays a read. An increment is played as one too, since it changes no item's size or TTL.
func (s *Set) lookUp(v *visit) {
	switch v.Outcome {
	case traces.Miss:
		s.serverMissed(v)
	case traces.Hit:
		s.serverHit(v)
	}
}

// serverHit lets each shadow that misses refill itself, since the application had no cause to.
func (s *Set) serverHit(v *visit) {
	now, habits := s.nowTick(), &v.family.Habits
	isUnseen := v.fate != alive || v.expiryTick != 0 && now > v.expiryTick+2*ticksPerSecond
	if v.Op.IsRead() {
		v.paddedBytes = paddedBytes(v.Request)
	}
	if isUnseen {
		v.fate, v.marks, v.ttlSeconds, v.expiryTick, v.inStep = alive, v.marks|isGuessed, habits.TTLSeconds, 0, 0
	}
	habits.WritesAfterHits.add(0, 1)
	v.marks, v.refillsDue = v.marks&^hasMissed|wasHit, 0
	for i, c := range s.shadowsOf(v) {
		isMiss := s.do(c, server.Get, 0, 0) != server.Found
		isDoubtful := c.HasTurnedOver
		if isMiss && (isUnseen || habits.refills()) {
			s.do(c, server.Set, v.paddedBytes, v.ttlSeconds)
			v.inStep &^= 1 << i
		}
		// A shadow lacks an item that was stored before it began. With more memory than the server
		// it would have kept that too. With no more, that is not known until the shadow has turned over,
		// and then it would have kept the item only in a class that has room to spare.
		if isMiss && isUnseen {
			switch {
			case c.MemoryBytes > s.memoryBytes, c.MemoryBytes == s.memoryBytes && !s.HasEvicted:
				isMiss = false
			case !c.HasTurnedOver:
				isDoubtful = true
			case c.TurnedClasses&(1<<c.scale.classOf(s.itemBytes(v.paddedBytes))) == 0:
				isMiss = false
			}
		}
		if isMiss && v.isInBase && v.Op.IsRead() {
			c.tally.addMisses(v, habits.missesUntilRefill(v.stratum), isDoubtful && !c.IsMature)
		}
	}
	if v.isInBase && v.Op.IsRead() {
		s.census.sample(v.stratum, v.id)
	}
}

// serverMissed notes which shadows missed too. They alone take the refill that may follow.
func (s *Set) serverMissed(v *visit) {
	cause, habits := s.causeOfMiss(v), &v.family.Habits
	if v.Op.IsRead() {
		v.family.countCause(v, cause, s.isLateReturn(v))
	}
	if (cause == alive || cause == expired) && !v.has(hasMissed) {
		habits.Refills.add(0, 1)
	}
	// A shadow's clock does not tick with the server's. So an item that they stored together is
	// given a second more in the shadow, and is taken from it when the server finds it expired.
	var expiring mask
	if cause == expired {
		expiring = v.inStep
	} else if v.fate == alive && cause == unknown {
		expiring = math.MaxUint8
	}
	mayBeOlder := cause == flushed || v.fate == notStored && s.mayHaveBeenEvicted(v.family)
	v.marks, v.refillsDue, v.lacking = v.marks&^wasHit|hasMissed, min(v.refillsDue, math.MaxUint8-1)+1, 0
	for i, c := range s.shadowsOf(v) {
		if expiring&(1<<i) != 0 {
			s.do(c, server.Delete, 0, 0)
		}
		isMiss := s.do(c, server.Get, 0, 0) != server.Found
		if isMiss {
			v.lacking |= 1 << i
		}
		if isMiss && v.isInBase && v.Op.IsRead() {
			isDoubtful := mayBeOlder && (cause == flushed || c.MemoryBytes > s.memoryBytes || c.Flags != nil)
			if c.HasTurnedOver {
				isDoubtful = cause == alive
			}
			c.tally.addMisses(v, 1, isDoubtful && !c.IsMature)
		}
	}
	if v.isInBase && v.Op.IsRead() {
		s.census.sample(v.stratum, v.id)
	}
}

func (s *Set) causeOfMiss(v *visit) fate {
	switch {
	case v.fate == notStored && !s.knowsNewKeys(v.family):
		return unknown
	case v.fate != alive:
		return v.fate
	case v.hasExpired(s.nowTick()):
		return expired
	case v.has(isGuessed) && (!s.HasEvicted || !v.family.Habits.neverExpires()):
		return unknown
	}
	return alive
}

func (s *Set) store(v *visit) {
	op, habits, bytes := v.Op, &v.family.Habits, paddedBytes(v.Request)
	if v.Outcome == traces.Failed {
		if op == traces.Set { // a refused set removes the key's item
			v.fate = noMemory
			if isTooLarge(v.Request, s.itemMaxBytes) {
				v.fate = tooLarge
			}
			s.playToAll(v, server.Delete, 0, 0)
		}
		return
	}
	if op == traces.Append || op == traces.Prepend {
		v.paddedBytes += v.ValueBytes
		s.playToAll(v, server.Op(op), v.ValueBytes, 0)
		return
	}
	if op == traces.Cas && v.Outcome == traces.Miss {
		return
	}
	wasStored := v.Outcome != traces.Miss
	isRefill := v.refillsDue > 0 && wasStored && !habits.writesAfterHits()
	if v.has(wasHit) {
		habits.WritesAfterHits.add(1, 0)
	}
	if v.refillsDue > 0 && v.has(hasMissed) {
		v.family.countRefill(v, levelOf(s.census.hits.nextCount(v.id)))
	}
	ttlSeconds := v.TTLSeconds
	if ttlSeconds > 0 {
		ttlSeconds++
	}
	var stored mask
	for i, c := range s.shadowsOf(v) {
		asked := server.Op(op)
		if isRefill && v.lacking&(1<<i) == 0 {
			continue
		} else if isRefill || op == traces.Cas {
			asked = server.Set
		}
		if s.do(c, asked, bytes, ttlSeconds) == server.Stored {
			stored |= 1 << i
		}
	}
	if v.marks &^= wasHit; !wasStored {
		v.inStep &^= stored
		return
	}
	v.fate, v.marks, v.paddedBytes, v.inStep = alive, v.marks&^(isGuessed|hasMissed), bytes, stored
	v.refillsDue = max(v.refillsDue, 1) - 1
	v.setTTL(v.TTLSeconds, s.nowTick())
}

func (s *Set) delete(v *visit) {
	if v.fate, v.refillsDue = deleted, 0; v.PastExpiry {
		v.fate = pastExpiry
	}
	s.playToAll(v, server.Delete, 0, 0)
}

func (s *Set) touch(v *visit) {
	if v.Outcome == traces.Miss && (v.fate != alive || v.hasExpired(s.nowTick())) {
		return
	}
	v.marks, v.inStep = v.marks&^isGuessed, math.MaxUint8
	v.setTTL(v.TTLSeconds, s.nowTick())
	s.playToAll(v, server.Touch, 0, v.TTLSeconds+min(v.TTLSeconds, 1))
}

func (s *Set) playToAll(v *visit, op server.Op, paddedBytes, ttlSeconds uint32) {
	for _, c := range s.shadowsOf(v) {
		s.do(c, op, paddedBytes, ttlSeconds)
	}
}

// isTooLarge allows for the header, which the limit includes.
func isTooLarge(r *traces.Request, itemMaxBytes int) bool {
	const mostHeaderBytes = 63
	return r.Outcome == traces.Failed && int(r.ValueBytes)+len(r.Key)+mostHeaderBytes > itemMaxBytes
}
