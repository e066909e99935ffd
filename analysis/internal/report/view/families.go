package view

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/slablab/slablab/analysis/internal/report/chart"
	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/internal/base/explanation"
)

// drawnFamilies get a bar each, and the rest share one.
const drawnFamilies = 12

// causeKey is in the order of explanation.Causes.
var causeKey = []Share{
	{Name: "Never stored", Meaning: "nobody had stored the key yet", Color: chart.Sky},
	{Name: "Expired", Meaning: "its TTL had run out", Color: chart.Orange},
	{Name: "Evicted", Meaning: "more memory would have kept it", Color: chart.Vermilion},
	{Name: "Deleted", Meaning: "a client removed it", Color: chart.Green},
	{Name: "Flushed", Meaning: "flush_all removed it", Color: chart.Purple},
	{Name: "Store failed", Meaning: "the server refused its value", Color: chart.Ink},
	{Name: "Unknown", Meaning: "nothing is known of its past", Color: chart.Grey},
}

// MissesByFamily draws each family's misses, split by cause. It returns nil if there were none.
func MissesByFamily(families []results.Family) *Shares {
	reads, misses := explanation.Reads(families)
	if misses == 0 {
		return nil
	}
	shares := &Shares{Title: "Misses by family and cause, as a share of all reads", Ranked: true}
	drawn := largestFirst(families, func(f results.Family) int64 { return f.GetMisses })
	var most int64
	for _, f := range drawn {
		most = max(most, f.GetMisses)
	}
	for _, f := range drawn {
		shares.Bars = append(shares.Bars, CauseBar(f.Name, f.MissCauses, reads, float64(most)/float64(reads)))
	}
	shares.Key = slices.DeleteFunc(CauseBar("", explanation.Sum(families), reads, 1).Parts, func(s Share) bool { return s.Percent == 0 })
	return shares
}

// CauseBar draws some misses among so many reads, on a scale that ends at a miss ratio of full.
func CauseBar(name string, causes results.MissCauses, reads int64, full float64) ShareBar {
	bar, reads := ShareBar{Name: name}, max(reads, 1)
	var misses int64
	for at, cause := range explanation.Causes(causes) {
		part := causeKey[at]
		part.Value, part.Percent = Count(cause.Misses)+" · "+Percent(cause.Misses, reads), 100*float64(cause.Misses)/float64(reads)/full
		bar.Parts, misses = append(bar.Parts, part), misses+cause.Misses
	}
	bar.Total = Percent(misses, reads)
	return bar
}

// MemoryByFamily draws each family's memory, split by whether its items were read. It returns nil if there is none.
func MemoryByFamily(families []results.Family) *Shares {
	drawn := largestFirst(families, func(f results.Family) int64 { return f.MemoryBytes })
	if len(drawn) == 0 {
		return nil
	}
	var most int64
	var all results.Family
	for _, f := range drawn {
		most, all.MemoryBytes, all.UnreadBytes = max(most, f.MemoryBytes), all.MemoryBytes+f.MemoryBytes, all.UnreadBytes+f.UnreadBytes
	}
	parts := func(f results.Family) []Share {
		part := func(name, meaning string, color chart.Color, bytes int64) Share {
			return Share{Name: name, Meaning: meaning, Color: color, Value: Size(bytes) + " · " + Percent(bytes, f.MemoryBytes), Percent: 100 * float64(bytes) / float64(most)}
		}
		return []Share{
			part("Read", "items that were read after they were stored", chart.Blue, f.MemoryBytes-f.UnreadBytes),
			part("Never read", "items that nobody has read so far", chart.Orange, f.UnreadBytes),
		}
	}
	shares := &Shares{Title: "Memory by family, at the end", Ranked: true, Key: parts(all)}
	for _, f := range drawn {
		shares.Bars = append(shares.Bars, ShareBar{Name: f.Name, Total: Size(f.MemoryBytes), Parts: parts(f)})
	}
	return shares
}

// largestFirst leaves out the families with none of an amount, and joins those that do not get a bar.
func largestFirst(families []results.Family, amount func(results.Family) int64) []results.Family {
	sorted := slices.DeleteFunc(slices.Clone(families), func(f results.Family) bool { return amount(f) == 0 })
	slices.SortStableFunc(sorted, func(a, b results.Family) int { return cmp.Compare(amount(b), amount(a)) })
	if len(sorted) <= drawnFamilies+1 {
		return sorted
	}
	rest := sorted[drawnFamilies:]
	joined := results.Family{Name: fmt.Sprintf("%d more families", len(rest)), MissCauses: explanation.Sum(rest)}
	for _, f := range rest {
		joined.GetMisses += f.GetMisses
		joined.MemoryBytes += f.MemoryBytes
		joined.UnreadBytes += f.UnreadBytes
	}
	return append(sorted[:drawnFamilies], joined)
}
