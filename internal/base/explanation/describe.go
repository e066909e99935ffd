package explanation

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/slablab/slablab/internal/base/phrase"
)

// Cause is one part of a MissCauses.
type Cause struct {
	// Name is the part's name in JSON, with spaces for its underscores.
	Name   string
	Misses int64
}

// Causes lists the parts of c, always in the same order.
func Causes(c MissCauses) []Cause {
	return []Cause{
		{"never stored", c.NeverStored}, {"expired", c.Expired}, {"evicted", c.Evicted}, {"deleted", c.Deleted},
		{"flushed", c.Flushed}, {"store failed", c.StoreFailed}, {"unknown", c.Unknown},
	}
}

// Sum adds up the causes of all the families.
func Sum(families []Family) (sum MissCauses) {
	for i := range families {
		c := &families[i].MissCauses
		sum.NeverStored += c.NeverStored
		sum.Expired += c.Expired
		sum.Evicted += c.Evicted
		sum.Deleted += c.Deleted
		sum.Flushed += c.Flushed
		sum.StoreFailed += c.StoreFailed
		sum.Unknown += c.Unknown
	}
	return sum
}

// Reads counts the reads of all the families, and those of them that missed.
func Reads(families []Family) (reads, misses int64) {
	for i := range families {
		reads, misses = reads+families[i].GetHits+families[i].GetMisses, misses+families[i].GetMisses
	}
	return reads, misses
}

// MemoryBytes adds up the memory of all the families.
func MemoryBytes(families []Family) (bytes int64) {
	for i := range families {
		bytes += families[i].MemoryBytes
	}
	return bytes
}

// CommonestCauses returns the places in Causes(c) of the causes that have any misses, the commonest first.
func CommonestCauses(c MissCauses) (places []int) {
	causes := Causes(c)
	for at := range causes {
		if causes[at].Misses > 0 {
			places = append(places, at)
		}
	}
	slices.SortStableFunc(places, func(a, b int) int { return cmp.Compare(causes[b].Misses, causes[a].Misses) })
	return places
}

// MainCause names the commonest cause of a family's misses, or is empty if it has none.
func MainCause(f *Family) string {
	switch places := CommonestCauses(f.MissCauses); {
	case len(places) == 0:
		return ""
	case f.PastExpiryMisses*2 > f.GetMisses:
		return "expired at once"
	case f.TooLargeMisses*2 > f.GetMisses:
		return "too large"
	default:
		return Causes(f.MissCauses)[places[0]].Name
	}
}

// TTL words a family's typical TTL, or is empty for a family that nobody stores.
func TTL(f *Family) string {
	switch seconds := f.TypicalTTLSeconds; {
	case f.PastExpiryStores*2 > f.Stores:
		return "over 30 days"
	case f.Stores == 0 && f.LargestValueBytes == 0:
		return ""
	case seconds == 0:
		return "none"
	case seconds%86400 == 0:
		return fmt.Sprint(seconds/86400, "d")
	case seconds%3600 == 0:
		return fmt.Sprint(seconds/3600, "h")
	case seconds%60 == 0:
		return fmt.Sprint(seconds/60, "m")
	default:
		return fmt.Sprint(seconds, "s")
	}
}

// Leading returns at most n families, in their order: those with the greatest share of the misses or of the memory.
func Leading(families []Family, n int) []Family {
	if len(families) <= n {
		return families
	}
	_, misses := Reads(families)
	bytes := MemoryBytes(families)
	share := func(at int) float64 {
		return max(float64(families[at].GetMisses)/float64(max(misses, 1)), float64(families[at].MemoryBytes)/float64(max(bytes, 1)))
	}
	places := make([]int, len(families))
	for at := range places {
		places[at] = at
	}
	slices.SortStableFunc(places, func(a, b int) int { return cmp.Compare(share(b), share(a)) })
	var leading []Family
	for _, at := range slices.Sorted(slices.Values(places[:n])) {
		leading = append(leading, families[at])
	}
	return leading
}

// Remarks are the sentences that belong under a table of causes. They hold the names of families, and no key.
func Remarks(e *Explanation) (remarks []string) {
	var pastExpiry, tooLarge Family
	for _, f := range e.Families {
		if f.PastExpiryMisses > pastExpiry.PastExpiryMisses {
			pastExpiry = f
		}
		if f.TooLargeMisses > tooLarge.TooLargeMisses {
			tooLarge = f
		}
	}
	if f := pastExpiry; f.PastExpiryMisses > 0 {
		remarks = append(remarks, fmt.Sprintf("A TTL over 30 days, which memcached takes for a date in the past, caused %s in %s.",
			phrase.Plural(f.PastExpiryMisses, "miss"), f.Name))
	}
	if f := tooLarge; f.TooLargeMisses > 0 {
		remarks = append(remarks, fmt.Sprintf("Values too large for -I caused %s in %s.", phrase.Plural(f.TooLargeMisses, "miss"), f.Name))
	}
	if e.MissCauses != nil && e.MissCauses.Unknown > 0 {
		remarks = append(remarks, "The unknown misses are of keys that were never stored, or were evicted before slablab started. Recording or observing for longer leaves fewer.")
	}
	if e.CauseSample > 0 {
		remarks = append(remarks, fmt.Sprintf("There were too many keys to follow them all, so the causes and the memory are estimated from 1 key in %.0f.", 1/e.CauseSample))
	}
	return remarks
}
