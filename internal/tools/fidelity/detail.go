package main

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/slablab/slablab/internal/remote"
	"github.com/slablab/slablab/server"
)

// classCounters pairs the names of "stats items" with the model's counters.
var classCounters = []struct {
	name string
	of   func(*server.ClassStats) int64
}{
	{"number", func(c *server.ClassStats) int64 { return c.Items }},
	{"number_hot", func(c *server.ClassStats) int64 { return c.HotItems }},
	{"number_warm", func(c *server.ClassStats) int64 { return c.WarmItems }},
	{"evicted", func(c *server.ClassStats) int64 { return c.Departures[server.Evicted] }},
	{"evicted_active", func(c *server.ClassStats) int64 { return c.EvictedActive }},
	{"reclaimed", func(c *server.ClassStats) int64 { return c.Reclaimed }},
	{"crawler_reclaimed", func(c *server.ClassStats) int64 { return c.CrawlerReclaimed }},
	{"moves_to_cold", func(c *server.ClassStats) int64 { return c.MovesToCold }},
	{"moves_to_warm", func(c *server.ClassStats) int64 { return c.MovesToWarm }},
	{"direct_reclaims", func(c *server.ClassStats) int64 { return c.DirectReclaims }},
	{"outofmemory", func(c *server.ClassStats) int64 { return c.FailedStores }},
}

// printDetail shows where a prediction parts from the first real run: when, in
// which counter and in which class. Every cell is real/replay.
func (v *verdict) printDetail(out io.Writer) {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	heading := func(first string) {
		fmt.Fprint(w, "\n", first)
		for _, counter := range classCounters {
			fmt.Fprintf(w, "%s\t", counter.name)
		}
		fmt.Fprintln(w)
	}
	fmt.Fprintf(w, "\n%v (real/replay)\n```", v)
	if v.hasFlash() {
		fmt.Fprintln(w)
		v.printFlashDetail(w)
	}
	heading("seconds\tslabs_moved\trescues\t")
	snapshots := v.runs[0].snapshots()
	for i := range min(len(snapshots), len(v.timeline)) {
		s, model := snapshots[i], &v.timeline[i]
		fmt.Fprintf(w, "%d\t%d/%d\t%d/%d\t", (i+1)*int(sampleEvery.Seconds()),
			s.General.Int("slabs_moved"), model.Mover.PagesMoved, s.General.Int("slab_reassign_rescues"), model.Mover.Rescues)
		printCounters(w, s, model.Classes)
	}
	heading("class\tpages\tage\t")
	final, classes := v.runs[0].Final, v.timeline[len(v.timeline)-1].Classes
	for i, c := range classes {
		if pages := final.Slabs.Int(fmt.Sprintf("%d:total_pages", c.ID)); pages > 0 || c.Pages > 0 {
			fmt.Fprintf(w, "%d\t%d/%d\t%d/%d\t", c.ID, pages, c.Pages, itemsStat(final, c.ID, "age"), c.TailAgeSeconds)
			printCounters(w, final, classes[i:i+1])
		}
	}
	fmt.Fprintln(w, "```")
	_ = w.Flush() // out's failure shows in its next use
}

// printCounters ends a row with each counter's sum over some classes.
func printCounters(w io.Writer, s *remote.Status, classes []server.ClassStats) {
	for _, counter := range classCounters {
		var measured, predicted int64
		for i := range classes {
			measured += itemsStat(s, classes[i].ID, counter.name)
			predicted += counter.of(&classes[i])
		}
		fmt.Fprintf(w, "%d/%d\t", measured, predicted)
	}
	fmt.Fprintln(w)
}

func itemsStat(s *remote.Status, class int, name string) int64 {
	return s.Items.Int(fmt.Sprintf("items:%d:%s", class, name))
}
