package shadow

import (
	"github.com/zeebo/xxh3"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
)

// With a log, an entry's refillsDue says how many of the key's lookups have missed in a row.
const missedOnce, missedAgain = 1, 2

// followLine takes a line of the server's log, which shows no stores.
//
// Each shadow here is the memory that the server lacks, and holds what the server evicts. A lookup
// that misses on the server and finds its key in a shadow would have hit with that memory. The
// lookup may have been a store's or a delete's, though. It is known to be a read when the
// key's next lookup misses too, as that of a refill does. Until then it is doubtful. If more misses
// follow at once, several clients were reading the key. Each of those misses confirms one more read.
func (s *Set) followLine(r *traces.Request) {
	isEviction, isMiss := r.Op == traces.Set, r.Outcome == traces.Miss
	id, v := max(xxh3.Hash(r.Key), 1), visit{Request: r, family: s.Families[0]}
	if isEviction {
		s.period.Evictions++
		v.family.Habits.noteTTL(r.TTLSeconds)
	} else {
		v.stratum = s.countRead(r, id)
	}
	if !s.recall(&v, id) {
		return
	}
	if v.isInBase && !isEviction {
		s.census.sample(v.stratum, id)
	}
	switch {
	case isEviction:
		v.fate, v.marks, v.paddedBytes, v.refillsDue = alive, v.marks&^isHeld, paddedBytes(r), 0
		v.setTTL(r.TTLSeconds, s.nowTick())
		s.playToAll(&v, server.Set, v.paddedBytes, r.TTLSeconds)
	case isMiss && (v.refillsDue == missedOnce || v.refillsDue == missedAgain && v.idleTicks <= 1):
		s.confirmRead(&v)
	case isMiss:
		s.searchEvicted(&v)
	default:
		v.fate, v.marks, v.refillsDue = notStored, v.marks|isHeld, 0
	}
}

// searchEvicted keeps in lacking the shadows that did not have the key.
func (s *Set) searchEvicted(v *visit) {
	v.lacking, v.refillsDue, v.marks = 0, missedOnce, v.marks&^(hasMissed|hasVanished)
	if v.fate == alive && !v.hasExpired(s.nowTick()) {
		v.marks |= hasMissed
	} else if v.has(isHeld) {
		v.marks |= hasVanished
	}
	v.fate, v.marks = notStored, v.marks&^isHeld
	for i, c := range s.shadowsOf(v) {
		wasHeld := s.do(c, server.Delete, 0, 0) == server.Found
		if !wasHeld {
			v.lacking |= 1 << i
		}
		switch {
		case !v.isInBase:
		case wasHeld:
			c.tally.unconfirmed++
		case v.isNew && !c.HasTurnedOver && s.mayHaveBeenEvicted(v.family):
			c.tally.unseen++
		}
	}
}

// confirmRead counts a miss less for each shadow that had the key.
func (s *Set) confirmRead(v *visit) {
	wasDoubtful := v.refillsDue == missedOnce
	if v.refillsDue, v.marks = missedAgain, v.marks|isHeld; !v.isInBase {
		return
	}
	if v.has(hasMissed) {
		s.unlogged.sampledEvicted++
	} else if v.has(hasVanished) {
		s.unlogged.sampledVanished++
	}
	for i, c := range s.caches {
		if v.lacking&(1<<i) == 0 {
			c.tally.addMisses(v, -1, false)
			if wasDoubtful {
				c.tally.unconfirmed--
			}
		}
	}
}

// unlogged allows for the items that memcached drops when it moves a page. Its log omits them, so no
// shadow holds them, yet more memory would have saved their misses as it saves those of evicted items.
type unlogged struct {
	// These count the period's sampled reads that missed an evicted item, or one that had vanished.
	sampledEvicted, sampledVanished int64
	// These are fading sums for all the keys, since an item is missed some time after it is dropped.
	evictions, evictedMisses, lostItems, vanishedMisses float64
}

// addTo scales a period's gains up to include the misses of those items.
func (u *unlogged) addTo(p *Period, lostItems int64, share float64) {
	const fading = 0.9
	evictedMisses := float64(u.sampledEvicted) / share
	*u = unlogged{
		evictions: float64(fading*u.evictions) + float64(p.Evictions), evictedMisses: float64(fading*u.evictedMisses) + evictedMisses,
		lostItems: float64(fading*u.lostItems) + float64(lostItems), vanishedMisses: float64(fading*u.vanishedMisses) + float64(u.sampledVanished)/share,
	}
	if u.evictedMisses == 0 {
		return
	}
	// Items also vanish by expiry and by deletes, so the misses are bounded by the lost items that are wanted
	// again. Those are younger than evicted ones, so their share lies between that of the evicted ones and all.
	wanted := (min(u.evictedMisses/max(u.evictions, 1), 1) + 1) / 2
	factor := 1 + min(u.vanishedMisses, float64(wanted*u.lostItems))/u.evictedMisses
	p.EvictedMisses = int64(factor * evictedMisses)
	for i := range p.Estimates {
		e := &p.Estimates[i]
		e.Misses *= factor
		for group := range e.Residuals {
			e.Residuals[group] *= factor
		}
	}
}
