package advise

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/internal/base/phrase"
	"github.com/slablab/slablab/server"
)

const (
	// More memory must cure this share of the misses to be worth buying.
	leastShareForRAM = 0.1
	// The size that is advised gains this share of what the largest would.
	enoughOfRAMsGain = 0.9
	// A smaller cache is given spareFactor times what it needs, and at least memcached's default.
	spareFactor, defaultMemoryBytes = 2, 64 * results.MiB
	// Counters alone call for more memory if items are evicted this soon after their last use.
	youngEviction = time.Hour
)

// memorySize asks whether the server has too little memory, or far too much.
func (a *adviser) memorySize(ctx context.Context) error {
	// Until a shadow of more memory has settled, a server that evicts is judged by its counters.
	if curve := a.advice.Curve; a.knows(hasShadows) && (curve[len(curve)-1].MemoryBytes > a.current.MemoryBytes() || !a.isEvicting()) {
		a.sizeByShadows()
		return nil
	}
	if !a.knows(canPredict) {
		if a.isEvicting() {
			a.youngEvictions()
		} else if !a.hasEvicted() && a.advice.Verdict != results.VerdictWithheld && (a.start != nil || a.counters.has("evictions")) {
			a.spareMemory(a.advice.Memory)
		}
		return nil
	}
	advised, err := a.drawCurves(ctx)
	switch {
	case err != nil:
	case !a.hasEvicted():
		a.spareMemory(a.model.Memory)
	case a.tooLittleMemory() && a.advice.Verdict != results.VerdictChange:
		// Less might miss no more, as in a loop that misses every time, but is no answer to give.
		a.advice.LeastMemory = allOf(a.current.MemoryBytes())
	default:
		a.findLeastMemory(advised)
		a.idleMemory()
	}
	return err
}

// resizing returns a remedy that gives the server another -m.
func (a *adviser) resizing(kind, text string, memoryBytes int64) results.Remedy {
	remedy := a.adding(kind, text, results.MemoryFlag(memoryBytes)...)
	// A lower limit frees only pages that fall empty, and a server with -L or -e has all of its memory from the start.
	_, isFixed := results.Lookup(a.current, "-L")
	file := a.counters.end.Settings["memory_file"]
	if kind == results.RemedyMoreMemory && !isFixed && (file == "" || file == "(null)" || file == "NULL") && !strings.HasPrefix(a.advice.Version, "1.4.") {
		remedy.LiveCommand = fmt.Sprintf("cache_memlimit %d", memoryBytes/results.MiB)
	}
	return remedy
}

// tooLittleMemory recommends a larger size if the curve shows one that is worth having, and reports whether it does.
func (a *adviser) tooLittleMemory() bool {
	point, found := a.enoughMemory()
	if found {
		a.recommendMoreMemory(point, "")
	}
	return found
}

func (a *adviser) enoughMemory() (_ results.CurvePoint, isWorthIt bool) {
	larger := slices.DeleteFunc(slices.Clone(a.advice.Curve), func(p results.CurvePoint) bool { return p.MemoryBytes <= a.current.MemoryBytes() })
	var steps []estimate
	for _, p := range larger {
		steps = append(steps, estimateAt(p))
	}
	if len(steps) == 0 {
		return results.CurvePoint{}, false
	}
	at := a.firstGoodEnough(steps, enoughOfRAMsGain)
	return larger[at], a.helps(steps[at]) && a.today()-steps[at].likely >= leastShareForRAM*a.today()
}

// recommendMoreMemory takes a sentence to follow the figure, which may be empty.
func (a *adviser) recommendMoreMemory(p results.CurvePoint, aside string) {
	remedy := a.resizing(results.RemedyMoreMemory, fmt.Sprintf("The server evicts items that are read again. With -m %d, %s.%s The host needs %s more RAM for it.",
		p.MemoryBytes/results.MiB, estimateAt(p).wouldMiss(), aside, phrase.Amount(p.MemoryBytes-a.current.MemoryBytes())), p.MemoryBytes)
	var replayed *whatIf
	if a.knows(canPredict) {
		replayed = &whatIf{flags: results.MemoryFlag(p.MemoryBytes)}
	}
	a.recommendWith(remedy, estimateAt(p), needsRAM, replayed)
}

// youngEvictions is what counters can say of a cache that is too small. They give no figure for the gain.
func (a *adviser) youngEvictions() {
	age, known := a.counters.evictionAge()
	// An eviction can cause one miss at most.
	evicted := float64(a.counters.rise("evictions")) / float64(max(a.counters.rise("get_misses"), 1))
	if !known || age >= youngEviction || a.today() < notableMissRatio || evicted < leastShareForRAM || a.advice.MemoryBytes == 0 {
		return
	}
	twice := 2 * a.current.MemoryBytes()
	gain := cmp.Or(a.sayGainSoFar(twice), "This evidence cannot say how much more would help.")
	a.recommend(a.resizing(results.RemedyMoreMemory, fmt.Sprintf(
		"Items are evicted only %s after their last use, so the cache is probably too small. %s If the host has the RAM, try -m %d and compare.",
		phrase.Roughly(max(age, time.Second)), gain, twice/results.MiB), twice),
		needsRAM*a.today()*min(evicted, 1)/2)
}

// spareMemory sizes a cache that has never evicted. It goes by all that the cache
// holds: an item that the window did not read may be read within the hour.
func (a *adviser) spareMemory(m results.Memory) {
	heldBytes := m.TotalBytes() - m.UnallocatedBytes - m.PoolBytes
	if m.TotalBytes() == 0 {
		// Chunks take up to a quarter more than their items, and every class in use has a page.
		heldBytes = a.counters.now("bytes")*5/4 + int64(len(a.current.ChunkSizes()))*server.PageBytes
	}
	if heldBytes == 0 || a.advice.MemoryBytes == 0 || m.TotalBytes() == 0 && !a.counters.has("bytes") {
		return
	}
	enough := max(nextPowerOfTwo(spareFactor*heldBytes), defaultMemoryBytes)
	if least := min(heldBytes, a.current.MemoryBytes()); a.advice.LeastMemory == nil && m.TotalBytes() > 0 {
		a.advice.LeastMemory = &results.LeastMemory{
			MemoryBytes: least, MemoryBytesRange: [2]int64{least, min(enough, a.current.MemoryBytes())},
			Sentence: fmt.Sprintf("Today's items take %s of pages.", phrase.Amount(heldBytes)),
		}
	}
	a.shrink(enough, fmt.Sprintf("The server has never evicted, and its items take about %s of its %s. -m %d would hold them with room to double.",
		phrase.Amount(heldBytes), phrase.Amount(a.current.MemoryBytes()), enough/results.MiB))
}

// idleMemory finds a full cache whose misses would be no more in a fraction of its memory.
func (a *adviser) idleMemory() {
	// Where many reads miss, a flat curve may be the top of a cliff that the window is too short to show.
	if a.today() >= notableMissRatio || a.advice.Verdict == results.VerdictChange {
		return
	}
	needed := a.advice.LeastMemory.MemoryBytesRange[1]
	a.shrink(max(spareFactor*needed, defaultMemoryBytes), fmt.Sprintf("The cache is full, but in the time that was seen %s of it would have missed no more. -m %d leaves room to double.",
		phrase.Amount(needed), spareFactor*needed/results.MiB))
}

// shrink recommends a size if it frees at least half of the memory.
func (a *adviser) shrink(memoryBytes int64, reason string) {
	if 2*memoryBytes > a.current.MemoryBytes() {
		return
	}
	caution := " Check at the busiest hour before cutting it, which takes a restart."
	if uptime, known := a.counters.uptime(); known && uptime < day {
		caution = fmt.Sprintf(" The server has run for only %s, so check again after a whole day before cutting it, which takes a restart.", phrase.Roughly(uptime))
	}
	remedy := a.resizing(results.RemedyLessMemory, reason+caution, memoryBytes)
	if a.knows(isChecked) {
		remedy.MissRatio = a.advice.BaselineMissRatio
	}
	a.recommend(remedy, 0)
}
