package display

import (
	"fmt"
	"slices"

	"github.com/slablab/slablab/analysis"
)

// candidatesShown is how many of tune's candidates are listed, besides the defaults.
const candidatesShown = 5

// Sweep prints a ranking and a command line for each memory size and release.
func (s Screen) Sweep(sweep *analysis.Sweep, reportPath string) {
	first, groups := &sweep.Runs[0].Summary, sweep.Groups
	oneRelease := !slices.ContainsFunc(groups, func(g analysis.Group) bool { return g.Release != first.Release })
	facts := table{align: "ll"}
	facts.add("Trace", traceLine(first))
	runs := fmt.Sprintf("%s, %s for each setting", count(len(sweep.Runs)), counted(groups[0].Ranking[0].MissRatio.Seeds, "seed"))
	if oneRelease {
		runs += ", emulating memcached " + first.Release
	}
	facts.add("Runs", runs)
	facts.add("Floor", floorLine(sweep.Floor))
	facts.add("Report", Plain(reportPath))
	facts.print(s.Out, "")

	ranking := newRanking()
	for i, group := range groups {
		if i > 0 && len(group.Ranking) > 1 {
			ranking.add()
		}
		release := group.Release
		if oneRelease {
			release = ""
		}
		for _, setting := range group.Ranking {
			ranking.addSetting(count(group.MemoryBytes>>20), release, setting)
		}
	}
	ranking.show(s)
	s.diagnoses(sweep.Diagnoses)
	for _, group := range groups {
		s.paragraph(group.Recommendation.Sentence)
		s.command(group.Recommendation.CommandLine)
	}
}

// Tuning prints the search, its confirmation and the command line.
func (s Screen) Tuning(tuning *analysis.Tuning, reportPath string) {
	held, searchedBytes := tuning.HeldOut, tuning.MemoryBytes
	if tuning.Target != nil {
		searchedBytes = tuning.Target.BaselineMemoryBytes
	}
	facts := table{align: "ll"}
	facts.add("Trace", traceName(tuning.Trace)+sampleNote(tuning.Sample))
	facts.add("Search", fmt.Sprintf("%s replayed on the first %s at -m %d, emulating memcached %s",
		counted(len(tuning.Candidates), "setting"), span(held.FromSeconds), searchedBytes>>20, tuning.Release))
	facts.add("Floor", floorLine(tuning.Floor))
	facts.add("Report", Plain(reportPath))
	facts.print(s.Out, "")

	ranking := newRanking()
	for i, setting := range tuning.Candidates {
		if i < candidatesShown || setting.Defaults {
			ranking.addSetting("", "", setting)
		}
	}
	ranking.show(s)

	check := table{align: "lrrr"}
	check.add("", "defaults", "winner", "change")
	for _, row := range []struct {
		name           string
		defaults, best analysis.Spread
	}{
		{"held-out end (" + counted(held.Requests, "request") + ")", held.BaselineMissRatio, held.MissRatio},
		{"whole trace", tuning.Baseline.MissRatio, tuning.Best.MissRatio},
	} {
		check.add(row.name, percent(row.defaults.Mean), percent(row.best.Mean), points(row.best.Mean-row.defaults.Mean))
	}
	fmt.Fprintf(s.Out, "\nConfirmation of %s at -m %d, mean of %s\n", tuning.Best.Label, tuning.MemoryBytes>>20, counted(held.MissRatio.Seeds, "seed"))
	check.print(s.Out, "  ")

	s.diagnoses(tuning.Diagnoses)
	if gain := tuning.MarginalHits; gain != nil {
		s.paragraph(gain.Sentence)
	}
	s.paragraph(tuning.Sentence)
	s.command(tuning.CommandLine)
}

func floorLine(floor analysis.Floor) string {
	line := percent(floor.MissRatio) + " of reads miss even with unlimited memory"
	if floor.Sample > 0 {
		line += fmt.Sprintf(" (estimated from %.2g%% of the keys)", floor.Sample*100)
	}
	return line
}

func points(change float64) string { return fmt.Sprintf("%+.2f pt", change*100) }

// ranking is a table of settings, and the footnotes that its rows call for.
type ranking struct {
	table
	ties, serveOnly bool
}

func newRanking() *ranking {
	r := &ranking{table: table{align: "rlrlrrrrrr"}}
	r.add("-m", "release", "rank", "setting", "miss ratio", "spread", "vs defaults", "evictions", "wasted", "modelled p99")
	return r
}

func (r *ranking) addSetting(memory, release string, s analysis.Setting) {
	rank, label, spread, change := count(s.Rank), s.Label, "", points(s.Change)
	if s.Tie {
		rank, r.ties = "="+rank, true
	}
	if s.ServeOnly {
		label, r.serveOnly = label+" *", true
	}
	if s.MissRatio.Seeds > 1 {
		spread = fmt.Sprintf("%.2f pt", (s.MissRatio.Max-s.MissRatio.Min)*100)
	}
	if s.Defaults {
		change = ""
	}
	r.add(memory, release, rank, label, percent(s.MissRatio.Mean), spread, change, count(s.Evictions), mebibytes(s.WastedBytes), latency(s.P99Nanos))
}

func (r *ranking) show(s Screen) {
	fmt.Fprintln(s.Out)
	r.print(s.Out, "  ")
	if r.ties {
		fmt.Fprintln(s.Out, "  = a tie: the difference is inside the spread from run to run")
	}
	if r.serveOnly {
		fmt.Fprintln(s.Out, "  * in slablab serve only: memcached has no such rebalancer")
	}
}
