package analysis

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/slablab/slablab/analysis/internal/flagset"
)

// The kinds of Diagnosis.
const (
	kindNoReads     = "no-reads"
	kindNoRefill    = "no-refill"
	kindSample      = "sample-too-small"
	kindNeverFilled = "never-filled"
	kindClassGap    = "class-gap"
	kindStarved     = "starved-class"
	kindBursty      = "bursty-class"
	kindUnfilled    = "evicting-under-limit"
	kindPageMoves   = "page-move-drops"
	kindFailed      = "failed-stores"
	kindTooLarge    = "too-large"
	kindOverLimit   = "over-limit"
	kindModel       = "model-limit"
	kindOneSeed     = "one-seed"
)

const (
	maxClasses = 63
	// oldRelease has the page mover that drops items, and samples from the LRU maintainer.
	oldRelease = "1.6.18"
)

// examination is what diagnoses are drawn from.
type examination struct {
	*Summary
	settings flagset.Set
	// history is indexed like Classes. It is nil when the run was not watched.
	history []classHistory
	// warnings are the runtime's own.
	warnings []string
}

// diagnose returns what a person should know about the run, gravest first.
func (e examination) diagnose() []Diagnosis {
	found := []Diagnosis{}
	for _, check := range []func() *Diagnosis{
		e.noReads, e.noRefill, e.sampleTooSmall, e.neverFilled, e.classGap, e.starvedClass,
		e.failedStores, e.tooLarge, e.evictingUnderLimit, e.pageMoveDrops, e.overLimit,
	} {
		if d := check(); d != nil {
			found = append(found, *d)
		}
	}
	for _, warning := range e.warnings {
		found = append(found, Diagnosis{Kind: kindModel, Warning: true, Title: "This result may mislead", Detail: warning})
	}
	return found
}

func comma[N int | int64](n N) string { return humanize.Comma(int64(n)) }

// size words a chunk or an amount of memory.
func size[N int | int64](bytes N) string {
	switch {
	case bytes > mebibyte/2:
		return humanize.Commaf(math.Round(float64(bytes)*10/mebibyte)/10) + " MiB"
	case bytes%1024 == 0 && bytes > 0:
		return comma(bytes/1024) + " KiB"
	}
	return comma(bytes) + " B"
}

func plural[N int | int64](n N, noun string) string {
	return comma(n) + " " + english.PluralWord(int(min(n, 2)), noun, "")
}

func (e examination) noReads() *Diagnosis {
	if e.GetHits+e.GetMisses > 0 {
		return nil
	}
	return &Diagnosis{
		Kind: kindNoReads, Warning: true, Title: "No reads were counted",
		Detail: "Without reads there is no miss ratio; the figures for memory and evictions still hold.",
	}
}

func (e examination) noRefill() *Diagnosis {
	if e.GetMisses == 0 || e.GetHits > 0 || e.CurrItems > 0 || e.Departures != (Departures{}) || e.TooLarge > 0 || e.Fill == "" {
		return nil
	}
	d := &Diagnosis{
		Kind: kindNoRefill, Warning: true, Title: "Nothing was ever stored, so every read missed",
		Detail: "The trace has no writes, and its reads have size 0. Such a read is not refilled, as its write is taken to be in the trace.",
		Advice: "Use a trace that has the writes, or one whose reads carry their sizes.",
	}
	if e.Fill == "none" {
		d.Detail, d.Advice = "The trace has no writes, and --fill none adds none.", "Use --fill miss."
	}
	return d
}

// Above both of these, the measured errors of --sample were under a point: see docs/tuning.md.
const (
	trustedPagesPerClass = 4
	trustedSampleReads   = 20_000
)

func (e examination) sampleTooSmall() *Diagnosis {
	if e.Sample == 0 {
		return nil
	}
	used := 0
	for _, c := range e.Classes {
		used += min(c.TotalPages, 1)
	}
	d := &Diagnosis{Kind: kindSample, Warning: true, Title: "This sample is too small to trust", Advice: "Raise --sample, or leave it out."}
	switch pages, reads := int(e.LimitMaxbytes/mebibyte), e.GetHits+e.GetMisses; {
	case pages < trustedPagesPerClass*used:
		d.Detail = fmt.Sprintf("The scaled cache has %s for %s in use. Pages cannot be scaled, so it divides its memory quite unlike the real one.", plural(pages, "page"), plural(used, "class"))
	case reads < trustedSampleReads:
		d.Detail = fmt.Sprintf("It holds only %s, so chance decides much of the miss ratio.", plural(reads, "read"))
	default:
		return nil
	}
	return d
}

func (e examination) neverFilled() *Diagnosis {
	if e.Memory.UnallocatedBytes+e.Memory.PoolBytes == 0 || e.Evictions+e.FailedStores > 0 {
		return nil
	}
	return &Diagnosis{
		Kind: kindNeverFilled, Warning: true, Title: "The cache never filled",
		Detail: fmt.Sprintf("Its classes hold %s of %s and evicted nothing, so no miss here is for lack of memory, and slab settings cannot change the miss ratio.",
			size(e.LimitMaxbytes-e.Memory.UnallocatedBytes-e.Memory.PoolBytes), size(e.LimitMaxbytes)),
		Advice: "Use a longer trace or a smaller -m.",
	}
}

// classGap finds a class over twice the size of the one before, which the user
// did not ask for with -f: the limit on classes made it, or a short slab_sizes.
func (e examination) classGap() *Diagnosis {
	var below, above Class
	for i := 1; i < len(e.Classes); i++ {
		c := e.Classes[i]
		if c.ChunkSize > 2*e.Classes[i-1].ChunkSize && (above.ID == 0 || c.SlackBytes > above.SlackBytes) {
			below, above = e.Classes[i-1], c
		}
	}
	d := &Diagnosis{Kind: kindClassGap, Warning: true, Class: above.ID}
	switch factor := e.settings.Factor(); {
	case factor > 0 && above.ID == maxClasses && float64(above.ChunkSize) > float64(below.ChunkSize)*factor*factor:
		d.Title = fmt.Sprintf("Out of slab classes: sizes jump from %s to %s", size(below.ChunkSize), size(above.ChunkSize))
		d.Detail = fmt.Sprintf("memcached has at most %d classes, too few for -f %g, so every item in that gap takes a whole %s chunk. ", maxClasses, factor, size(above.ChunkSize))
	case factor == 0 && above.SlackBytes >= mebibyte && above.SlackBytes*2 > above.UsedChunks*int64(above.ChunkSize):
		d.Title = fmt.Sprintf("A gap in slab_sizes: from %s to %s", size(below.ChunkSize), size(above.ChunkSize))
		d.Detail = "Items in that gap fill less than half of their chunks. "
	default:
		return nil
	}
	if above.UsedChunks == 0 {
		d.Detail += "This trace leaves no such item in the cache, but a few in production would cost a page for every two."
	} else {
		d.Detail += fmt.Sprintf("Here %s waste %s, and that class evicted %s.", plural(above.UsedChunks, "chunk"), size(above.SlackBytes), plural(above.Evictions, "item"))
	}
	d.Advice = "slablab tune finds classes that leave no gap."
	return d
}

func (e examination) failedStores() *Diagnosis {
	if e.FailedStores == 0 {
		return nil
	}
	worst := slices.MaxFunc(e.Classes, func(a, b Class) int { return cmp.Compare(a.FailedStores, b.FailedStores) })
	d := &Diagnosis{
		Kind: kindFailed, Warning: true, Class: worst.ID, Title: plural(e.FailedStores, "store") + " failed for lack of memory",
		Detail: fmt.Sprintf("Most were for class %d (%s chunks), which holds %s. A store can evict only from the class it needs a chunk in, and found nothing there to evict.",
			worst.ID, size(worst.ChunkSize), plural(worst.TotalPages, "page")),
		Advice: "Raise -m, or let slablab tune try a smaller slab_chunk_max.",
	}
	if e.settings.Has("-M") {
		d.Detail, d.Advice = "With -M a full class refuses a store and evicts nothing.", "Raise -m, or leave out -M."
	}
	return d
}

func (e examination) tooLarge() *Diagnosis {
	if e.TooLarge == 0 {
		return nil
	}
	return &Diagnosis{
		Kind: kindTooLarge, Warning: true, Title: plural(e.TooLarge, "store") + " exceeded the largest item size",
		Detail: fmt.Sprintf("An item may take %s, key and header included. Larger ones are refused, and reads of them miss.", size(e.settings.ItemMaxBytes())),
		Advice: "Raise -I.",
	}
}

// evictingUnderLimit speaks once items fill less than three quarters of the cache.
func (e examination) evictingUnderLimit() *Diagnosis {
	m := e.Memory
	if e.Evictions == 0 || e.Bytes*4 >= e.LimitMaxbytes*3 {
		return nil
	}
	d := &Diagnosis{
		Kind: kindUnfilled, Title: fmt.Sprintf("Evictions although items fill only %d%% of the memory", e.Bytes*100/e.LimitMaxbytes),
		Detail: fmt.Sprintf("The bytes statistic counts items alone: %s of %s. The rest is %s of chunk slack, %s of page tails, and %s that is free but not to the classes that evict.",
			size(e.Bytes), size(e.LimitMaxbytes), size(m.SlackBytes), size(m.PageTailBytes), size(m.FreeChunkBytes+m.PoolBytes+m.UnallocatedBytes)),
	}
	if (m.SlackBytes+m.PageTailBytes)*8 > e.LimitMaxbytes {
		d.Advice = "Classes that fit the items would win much of it back: run slablab tune."
	}
	return d
}

// pageMoveDrops speaks once they are a hundredth of the live items lost.
func (e examination) pageMoveDrops() *Diagnosis {
	dropped := e.Departures.PageMove
	if dropped == 0 || dropped*100 < dropped+e.Evictions {
		return nil
	}
	return &Diagnosis{
		Kind: kindPageMoves, Title: fmt.Sprintf("Page moves dropped %s that evictions does not count", plural(dropped, "live item")),
		Detail: "When a page moves and its class has no room for the items on it, they go, however hot. memcached counts them only in slab_reassign_evictions_nomem.",
		Advice: "From 1.6.34 it evicts the coldest items instead: compare with sweep --emulate 1.6.18,1.6.45.",
	}
}

// overLimit speaks once the excess is a twentieth of the limit.
func (e examination) overLimit() *Diagnosis {
	held := int64(e.TotalPages) * mebibyte
	if (held-e.LimitMaxbytes)*20 < e.LimitMaxbytes || e.Sample > 0 {
		return nil
	}
	return &Diagnosis{
		Kind: kindOverLimit, Title: fmt.Sprintf("The cache holds %s, more than its limit of %s", size(held), size(e.LimitMaxbytes)),
		Detail: "memcached gives every class its first page even when memory is full.",
		Advice: "Allow for that when sizing the machine, or use -L for a hard limit.",
	}
}
