package display

import (
	"fmt"
	"slices"

	"github.com/slablab/slablab/analysis"
)

// candidatesShown is how many of the best candidates are listed, besides those
// that the answer concerns.
const candidatesShown = 5

// Tuning prints the search, its confirmation and the command line.
func (s Screen) Tuning(tuning *analysis.Tuning, reportPath string) {
	diagnoses := s.caution(tuning.Diagnoses)
	searchedBytes := tuning.MemoryBytes
	if tuning.Target != nil {
		searchedBytes = tuning.Target.BaselineMemoryBytes
	}
	facts := table{align: "ll"}
	facts.add("Trace", traceName(tuning.Trace))
	facts.addStart(tuning.Start)
	facts.add("Search", fmt.Sprintf("%s replayed on the first %s at -m %d, emulating memcached %s",
		counted(len(tuning.Candidates), "setting"), span(tuning.HeldOut.FromSeconds), searchedBytes>>20, tuning.Release))
	facts.add("Effort", effortLine(tuning))
	facts.addRecorded(tuning.RecordedMissRatio, tuning.Floor.ColdStart)
	facts.add("Floor", floorLine(tuning.Floor))
	facts.add("Report", Plain(reportPath))
	facts.print(s.Out, "")

	ranking := newRanking(tuning.Candidates)
	baseline, _ := baselineIn(tuning.Candidates)
	for i, c := range tuning.Candidates {
		// The winner's -m, which comes first, may have been lowered since.
		if i < candidatesShown || c.Defaults || c.Current || slices.Equal(c.Flags[2:], tuning.Best.Flags[2:]) {
			ranking.addSetting(place{}, c, baseline)
		}
	}
	ranking.show(s)
	s.confirmation(tuning)
	s.diagnoses(diagnoses)
	if gain := tuning.BestOffer(); gain != nil {
		s.paragraph(gain.Sentence)
	}
	s.paragraph(tuning.Sentence)
	s.command(tuning.CommandLine)
}

func effortLine(tuning *analysis.Tuning) string {
	path := "on the full path"
	if tuning.Direct {
		path = "directly"
	}
	return fmt.Sprintf("screened directly with %s; the best confirmed %s with %s", keyShare(tuning.ScreeningSample), path, keyShare(tuning.Sample))
}

func (s Screen) confirmation(tuning *analysis.Tuning) {
	held, best := tuning.HeldOut, tuning.Best
	_, baseline := baselineIn(tuning.Candidates)
	check := table{align: "lrrr"}
	check.add("", baseline, "winner", "change")
	row := func(name string, before, after analysis.Spread) {
		check.add(name, percent(before.Mean), percent(after.Mean), points(after.Mean-before.Mean))
	}
	row("held-out end ("+counted(held.Requests, "request")+")", held.BaselineMissRatio, held.MissRatio)
	row("whole trace", tuning.Baseline.MissRatio, best.MissRatio)
	if best.MissRatioRange != nil || tuning.Baseline.MissRatioRange != nil {
		check.add("  its range", between(tuning.Baseline.MissRatioRange), between(best.MissRatioRange))
	}
	if equal := best.EqualMemory; equal != nil {
		row(fmt.Sprintf("whole trace, both in %s", counted(best.TotalPages, "page")), equal.MissRatio, best.MissRatio)
	}
	fmt.Fprintf(s.Out, "\nConfirmation of %s at -m %d, mean of %s\n", best.Label, tuning.MemoryBytes>>20, counted(held.MissRatio.Seeds, "seed"))
	check.print(s.Out, "  ")
}
