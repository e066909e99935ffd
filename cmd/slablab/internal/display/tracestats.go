package display

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/slablab/slablab/traces/stats"
)

// TraceStats describes a trace.
func TraceStats(out io.Writer, s *stats.Summary) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	kind := s.Format + " format"
	if s.Synthetic {
		kind = "synthetic, " + kind
	}
	fmt.Fprintf(w, "%s (%s)\n\n", Plain(s.Name), kind)
	traceTotals(w, s)

	fmt.Fprintln(w, "\n\tmin\tp50\tp90\tp99\tmax\tmost common")
	size := func(n uint32) string { return humanize.Comma(int64(n)) }
	distribution(w, s.KeyBytes, "Key bytes", size)
	distribution(w, s.ValueBytes, "Value bytes", size)
	distribution(w, s.TTLSeconds, "TTL of stores", formatTTL)
	return w.Flush()
}

func traceTotals(w io.Writer, s *stats.Summary) {
	fmt.Fprintf(w, "Requests\t%s over %s\n", humanize.Comma(s.Requests), Span(s.DurationSeconds))
	if s.DurationSeconds >= 1 {
		fmt.Fprintf(w, "Rate\t%s a second, %s in the busiest\n", formatRate(s.MeanRate), humanize.Comma(s.PeakRate))
	}
	var operations []string
	for _, name := range slices.SortedFunc(maps.Keys(s.Operations), func(a, b string) int {
		return cmp.Or(cmp.Compare(s.Operations[b], s.Operations[a]), cmp.Compare(a, b))
	}) {
		operations = append(operations, fmt.Sprintf("%s %s (%s)", name, humanize.Comma(s.Operations[name]), shareOf(s.Operations[name], s.Requests)))
	}
	fmt.Fprintf(w, "Operations\t%s\n", strings.Join(operations, ", "))
	if s.MultiGets > 0 {
		fmt.Fprintf(w, "Multi-gets\t%s, each key counted as a request\n", humanize.Comma(s.MultiGets))
	}
	if s.Clients > 0 {
		fmt.Fprintf(w, "Clients\t%s\n", humanize.Comma(s.Clients))
	}
	about := ""
	if s.KeysEstimated {
		about = "about "
	}
	fmt.Fprintf(w, "Keys\t%s%s\n", about, humanize.Comma(s.Keys))
	fmt.Fprintf(w, "One-hit keys\t%s%s (%s)\n", about, humanize.Comma(s.OneHitKeys), shareOf(s.OneHitKeys, s.Keys))
	fmt.Fprintf(w, "Working set\t%s%s of keys and values\n", about, humanize.IBytes(uint64(s.WorkingSetBytes)))
	if reads := s.RecordedHits + s.RecordedMisses; reads > 0 {
		fmt.Fprintf(w, "Recorded misses\t%s of %s reads (%s)\n", humanize.Comma(s.RecordedMisses), humanize.Comma(reads), shareOf(s.RecordedMisses, reads))
	}
}

func distribution(w io.Writer, d stats.Distribution, name string, format func(uint32) string) {
	if d.Count == 0 {
		return
	}
	var common []string
	for _, f := range d.Common {
		common = append(common, fmt.Sprintf("%s (%s)", format(f.Value), shareOf(f.Count, d.Count)))
	}
	fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s\t%s\n", name,
		format(d.Min), format(d.P50), format(d.P90), format(d.P99), format(d.Max), cmp.Or(strings.Join(common, ", "), "-"))
}

func shareOf(part, whole int64) string {
	return fmt.Sprintf("%.1f%%", 100*float64(part)/float64(max(whole, 1)))
}

func formatRate(perSecond float64) string {
	if perSecond < 100 {
		return fmt.Sprintf("%.3g", perSecond)
	}
	return humanize.Comma(int64(math.Round(perSecond)))
}

func formatTTL(seconds uint32) string {
	if seconds == 0 {
		return "none"
	}
	for _, unit := range []struct {
		seconds uint32
		letter  string
	}{{86400, "d"}, {3600, "h"}, {60, "m"}} {
		if seconds%unit.seconds == 0 {
			return fmt.Sprint(seconds/unit.seconds, unit.letter)
		}
	}
	return fmt.Sprint(seconds, "s")
}

// Span rounds a trace's length to three digits, or to the second.
func Span(seconds float64) time.Duration {
	span, unit := time.Duration(seconds*1e9), time.Second
	for unit > time.Microsecond && span < 100*unit {
		unit /= 10
	}
	return span.Round(unit)
}
