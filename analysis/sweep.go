package analysis

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/slablab/slablab/analysis/internal/slurm"
	"github.com/slablab/slablab/analysis/internal/tables"
	"github.com/slablab/slablab/server"
)

// closeCall is the most that real memcached's miss ratio has been seen to
// differ from itself. A smaller lead needs several seeds behind it.
const closeCall = 0.005

// SweepOptions describes a grid. Replay.Server is not used.
type SweepOptions struct {
	BatchOptions
	// Flags are the server flags that every run has.
	Flags []string
	Axes  []Axis
	// Slurm, if not nil, runs the grid on a cluster that shares Out.
	Slurm *Slurm
}

// RunSweep replays the trace at every point of a grid, and with memcached's
// defaults and unlimited memory for comparison. Out receives sweep.json,
// sweep.arrow, report.html and each run's tables. Runs that Out already holds
// are not repeated, so an interrupted sweep resumes.
func RunSweep(ctx context.Context, source Source, options SweepOptions) (*Sweep, error) {
	if len(options.Seeds) == 0 {
		options.Seeds = []uint64{1}
	}
	points, err := expand(options.Flags, options.Axes, len(options.Seeds))
	if err != nil {
		return nil, err
	}
	if options.Slurm != nil {
		if err := slurm.Available(); err != nil {
			return nil, err
		}
	}
	b, err := openBench(ctx, source, options.BatchOptions, options.Slurm, sweepFile)
	if err != nil {
		return nil, err
	}
	defer b.close()

	var configs []server.Config
	for _, p := range points {
		configs = append(configs, p.config, p.defaults)
	}
	floor, err := b.floorJob(configs)
	if err != nil {
		return nil, err
	}
	jobs := []*job{floor}
	for _, config := range configs {
		jobs = append(jobs, b.keptJobs(config)...)
	}
	if err := b.checkOverwrite(func() bool { return extendsSweep(b.Out, jobs) }); err != nil {
		return nil, err
	}
	if err := b.run(ctx, "replaying", jobs); err != nil {
		return nil, err
	}
	sweep := b.merge(points, floor)
	if err := writeSweepTable(b.stage.Path(tables.Sweep.File()), sweep); err != nil {
		return nil, err
	}
	return sweep, b.commit(sweepFile, sweep)
}

// extendsSweep reports whether jobs hold every run of the sweep in dir, so that
// replacing it loses nothing.
func extendsSweep(dir string, jobs []*job) bool {
	earlier, err := readSweep(dir)
	if err != nil {
		return false
	}
	planned := map[string]bool{}
	for _, j := range jobs {
		planned[j.Dir] = true
	}
	return !slices.ContainsFunc(earlier.Runs, func(run SweepRun) bool { return !planned[run.Dir] })
}

// merge builds the result from finished jobs.
func (b *bench) merge(points []point, floor *job) *Sweep {
	sweep := &Sweep{FormatVersion: resultVersion, Trace: b.trace, Command: b.Command, Floor: floorOf(floor)}
	groupOf, ranked := map[string]int{}, map[string]bool{}
	for _, p := range points {
		for _, j := range b.keptJobs(p.config) {
			run := SweepRun{Summary: *j.summary, Dir: j.Dir}
			run.Flags = append([]string{}, p.words...)
			sweep.Runs = append(sweep.Runs, run)
		}
		at, known := groupOf[keyOf(p.defaults)]
		if !known {
			at = len(sweep.Groups)
			groupOf[keyOf(p.defaults)] = at
			sweep.Groups = append(sweep.Groups, Group{MemoryBytes: p.config.MemoryBytes(), Release: p.config.Release()})
		}
		for _, config := range []server.Config{p.defaults, p.config} {
			if key := keyOf(p.defaults) + "\n" + keyOf(config); !ranked[key] {
				ranked[key] = true
				sweep.Groups[at].Ranking = append(sweep.Groups[at].Ranking, judge(b.keptJobs(config), p.defaults))
			}
		}
	}
	slices.SortStableFunc(sweep.Groups, func(a, b Group) int { return cmp.Compare(a.MemoryBytes, b.MemoryBytes) })
	for i := range sweep.Groups {
		group := &sweep.Groups[i]
		numberRepeatedLabels(group.Ranking)
		rank(group.Ranking)
		group.Recommendation = group.recommend()
	}
	sweep.Diagnoses = sweepDiagnoses(sweep.Groups)
	return sweep
}

// numberRepeatedLabels tells apart, by their order in the grid, lists of classes
// that are too long to show and equally long.
func numberRepeatedLabels(settings []Setting) {
	total, seen := map[string]int{}, map[string]int{}
	for _, s := range settings {
		total[s.Label]++
	}
	for i, s := range settings {
		if seen[s.Label]++; total[s.Label] > 1 {
			settings[i].Label += fmt.Sprintf(" #%d", seen[s.Label])
		}
	}
}

func keyOf(config server.Config) string { return strings.Join(config.Flags(), " ") }

// contenders returns the defaults and the best setting that memcached has.
func (g *Group) contenders() (defaults, best Setting) {
	return g.Ranking[slices.IndexFunc(g.Ranking, func(s Setting) bool { return s.Defaults })],
		g.Ranking[slices.IndexFunc(g.Ranking, func(s Setting) bool { return !s.ServeOnly })]
}

func (g *Group) recommend() Recommendation {
	defaults, best := g.contenders()
	where := fmt.Sprintf("At -m %d on memcached %s", g.MemoryBytes/mebibyte, g.Release)
	if !best.MissRatio.beats(defaults.MissRatio) {
		verdict := "nothing here beats the defaults"
		if len(g.Ranking) == 1 {
			verdict = "with the defaults"
		} else if g.Ranking[0].ServeOnly {
			verdict = "nothing here that memcached has beats the defaults"
		}
		return recommend(defaults.config(), false, fmt.Sprintf("%s, %s: %s of reads miss.", where, verdict, percent(defaults.MissRatio.Mean)))
	}
	sentence := fmt.Sprintf("%s, use %s: %s than with the defaults.", where, best.Label, comparison(best.MissRatio.Mean, defaults.MissRatio.Mean))
	if at := slices.IndexFunc(g.Ranking, func(s Setting) bool {
		return s.Label != best.Label && !s.ServeOnly && !best.MissRatio.beats(s.MissRatio)
	}); at >= 0 {
		sentence += fmt.Sprintf(" %s ties with it.", g.Ranking[at].Label)
	}
	return recommend(best.config(), true, sentence)
}

// sweepDiagnoses picks the warnings that bear on the choice: those of each
// recommended setting, and any setting's gap in its classes. Each is given once.
func sweepDiagnoses(groups []Group) []Diagnosis {
	found, isClose := []Diagnosis{}, false
	seen := map[string]bool{}
	for _, g := range groups {
		chosen, best := g.contenders()
		if g.Recommendation.BeatsDefaults {
			isClose = isClose || best.MissRatio.Seeds == 1 && -best.Change < closeCall
			chosen = best
		}
		for _, s := range g.Ranking {
			for _, d := range s.Diagnoses {
				key := d.Kind
				if d.Kind == kindClassGap {
					key += s.Label
				}
				if d.Warning && !seen[key] && (d.Kind == kindClassGap || s.Label == chosen.Label) {
					seen[key] = true
					d.Title += fmt.Sprintf(" (-m %d, %s)", g.MemoryBytes/mebibyte, strings.TrimSuffix(s.Label, " (defaults)"))
					found = append(found, d)
				}
			}
		}
	}
	if isClose {
		found = append(found, Diagnosis{
			Kind: kindOneSeed, Title: "One seed cannot show the spread",
			Detail: "The lead over the defaults is under half a point, and timing alone can move a miss ratio that far.",
			Advice: "Add --seeds 3; with the same --out, the runs made so far are kept.",
		})
	}
	return found
}
