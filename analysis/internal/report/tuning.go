package report

import (
	"fmt"
	"slices"

	"al.essio.dev/pkg/shellescape"

	"github.com/slablab/slablab/analysis/internal/phrase"
	"github.com/slablab/slablab/analysis/internal/report/chart"
	"github.com/slablab/slablab/analysis/internal/report/view"
	"github.com/slablab/slablab/analysis/internal/results"
)

func tuningPage(dir string, t *results.Tuning) (view.Page, error) {
	runs, err := settingRuns(dir, t.Baseline, t.Best)
	if err != nil {
		return view.Page{}, err
	}
	// The tiles give the figures of the finding, which are one seed's.
	best, baseline := t.Best, t.Baseline
	if baseline.MissRatio.Mean = t.BaselineMissRatio; t.BeatsDefaults {
		best.MissRatio.Mean = t.MissRatio
	}
	page := view.Page{
		Kind: "Tuning", Subject: t.Trace.Name, Badges: badges(runs...), Detail: heldOutText(t), Tiles: settingTiles(best, baseline, t.Floor),
	}
	openWith(&page, t.Recommendation, recommendedBy(t))
	if t.Target != nil {
		least := view.Tile{
			Label: "Least memory for " + phrase.Percent(t.Target.MissRatio), Value: view.Size(t.MemoryBytes),
			Note: view.Size(t.Target.BaselineMemoryBytes) + " with the defaults",
		}
		page.Tiles = slices.Insert(page.Tiles, 0, least)
	}
	if gain := t.MarginalHits; gain != nil && gain.Gains {
		page.Commands = append(page.Commands, marginalHitsCommand(gain.CommandLine, gain.MissRatio, t.MissRatio))
	}
	found := notes("", t.Diagnoses)
	if t.BeatsDefaults {
		found = append(found, notes(t.Baseline.Label, t.Baseline.Diagnoses)...)
	}
	sections, err := runSections(runs...)
	page.Sections = slices.Concat([]view.Section{searchSection(t)}, diagnosisSection(found), sections,
		reproduceSection(t.Trace, view.Command{Line: shellescape.QuoteCommand(t.Command)}))
	return page, err
}

func recommendedBy(t *results.Tuning) results.Setting {
	if t.BeatsDefaults {
		return t.Best
	}
	return t.Baseline
}

func heldOutText(t *results.Tuning) string {
	h := t.HeldOut
	if t.Best.Defaults {
		return fmt.Sprintf("The search replayed %d settings, and none did better than the defaults.", len(t.Candidates))
	}
	return fmt.Sprintf("The search replayed %d settings on the trace's first %s. On the %s requests that it never saw, its winner missed %s of reads and the defaults %s.",
		len(t.Candidates), chart.Seconds.Format(h.FromSeconds), view.Count(h.Requests), phrase.Percent(h.MissRatio.Mean), phrase.Percent(h.BaselineMissRatio.Mean))
}

func searchSection(t *results.Tuning) view.Section {
	section := view.Section{
		Nav: "Search", Title: "What the search tried",
		Lead:    "These results are for the part of the trace that the search used, so they differ from those for the whole.",
		Figures: view.AgainstFactor(factorPoints(t.Candidates, "-m", "--emulate"), "", searchLevels(t)...),
		Tables:  []view.Table{rankingTable("Candidates", t.Candidates)},
	}
	if gain := t.MarginalHits; gain != nil && !gain.Gains {
		section.Notes = []view.Note{{Title: "The marginal-hits rebalancer", About: serveOnlyTag, Text: gain.Sentence}}
	}
	return section
}

// searchLevels shows where listed classes, which have no factor, stand among the factors.
func searchLevels(t *results.Tuning) []chart.Level {
	if listed := firstSetting(t.Candidates, func(s results.Setting) bool { return s.Factor == 0 }); listed.Flags != nil {
		return []chart.Level{{Name: "best slab_sizes", Value: listed.MissRatio.Mean}}
	}
	return nil
}
