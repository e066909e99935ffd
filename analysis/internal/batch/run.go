package batch

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/slablab/slablab/analysis/internal/flagset"
	"github.com/slablab/slablab/analysis/internal/replay"
	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/analysis/internal/spool"
	"github.com/slablab/slablab/analysis/internal/store"
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

const (
	runsDir = "runs"
	// FloorMemoryBytes is as good as unlimited: pages cost nothing until used.
	FloorMemoryBytes = 1 << 40
	// floorKeys bounds the floor's memory. A trace with more keys is sampled.
	floorKeys = 1 << 19
)

var (
	runName   = regexp.MustCompile(`^(m\d+.*|floor)-seed\d+-[0-9a-f]{12}$`)
	unsafeRun = regexp.MustCompile(`[^a-zA-Z0-9.]+`)
)

// Run is one replay of a bench's trace.
type Run struct {
	Flags    []string
	Seed     uint64
	Sample   float64
	Requests int64
	// Dir receives the run's tables, unless it is empty. Its name ends in a hash
	// of all that decides them, so a folder that is there and complete is right:
	// resuming needs no other record.
	Dir string

	Config  server.Config
	Summary *results.Summary // nil until the job is done
}

// plan is what all the jobs of a bench share.
type plan struct {
	Trace results.Trace
	// Outcome decides the results. The rest only says where they came from.
	Outcome struct {
		Warmup, Interval, FillTTL time.Duration
		Fill                      sim.Fill
		KeepValues                bool
		Profile                   *sim.Profile
	}
	TracePaths, Words []string
}

func (b *Batch) plan() plan {
	p := plan{Trace: b.Trace, TracePaths: b.TracePaths, Words: b.Words}
	o, r := &p.Outcome, b.Replay
	o.Warmup, o.Interval, o.FillTTL, o.Fill, o.KeepValues, o.Profile = r.Warmup, r.Interval, r.FillTTL, r.Fill, r.KeepValues, r.Profile
	return p
}

// build tells one slablab from another, whose runs might differ. Where the
// module's version does not settle that, the program's bytes do.
var build = sync.OnceValue(func() string {
	version := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range append(info.Deps, &info.Main) {
			if module.Path == "github.com/slablab/slablab" && module.Replace == nil {
				version = module.Version
			}
		}
	}
	if strings.HasPrefix(version, "v") && !strings.HasSuffix(version, "+dirty") {
		return version
	}
	path, _ := os.Executable() // without it, such builds are taken to be alike
	program, err := os.Open(path)
	if err != nil {
		return version
	}
	defer program.Close() //nolint:errcheck // only read
	hash := xxh3.New()
	_, _ = io.Copy(hash, program) // a short read only makes the build look new
	return fmt.Sprintf("%s %016x", version, hash.Sum64())
})

// KeptRuns returns config's runs on the whole trace, one for each seed, with tables.
func (b *Batch) KeptRuns(config server.Config) []*Run {
	jobs := make([]*Run, len(b.Seeds))
	for i, seed := range b.Seeds {
		jobs[i] = b.intern(Run{Config: config, Seed: seed, Sample: b.Replay.Sample, Requests: b.Survey.Requests}, true)
	}
	return jobs
}

// ScratchRun returns a run on the first requests of the trace, with no tables.
func (b *Batch) ScratchRun(config server.Config, seed uint64, requests int64) *Run {
	return b.intern(Run{Config: config, Seed: seed, Sample: b.Replay.Sample, Requests: requests}, false)
}

// FloorRun returns a run that evicts nothing, and stores whatever any of configs can.
func (b *Batch) FloorRun(configs []server.Config) (*Run, error) {
	itemMaxBytes := results.MiB
	for _, config := range configs {
		itemMaxBytes = max(itemMaxBytes, flagset.Of(config).ItemMaxBytes())
	}
	wholePages := strconv.Itoa((itemMaxBytes+results.MiB-1)/results.MiB) + "m"
	config, err := server.ParseConfig(append(results.MemoryFlag(FloorMemoryBytes), "-I", wholePages, "--rebalancer", "off")...)
	sample := b.Replay.Sample
	if share := float64(floorKeys) / float64(max(b.Survey.Keys(), 1)); share < ShareOf(sample) {
		sample = share
	}
	return b.intern(Run{Config: config, Seed: 1, Sample: sample, Requests: b.Survey.Requests}, true), err
}

func FloorOf(j *Run) results.Floor {
	return results.Floor{MissRatio: j.Summary.MissRatio, Sample: j.Summary.Sample}
}

// ShareOf turns a Sample, in which 0 means all, into a share.
func ShareOf(sample float64) float64 {
	if sample == 0 {
		return 1
	}
	return sample
}

// intern returns the bench's one job like j.
func (b *Batch) intern(j Run, keep bool) *Run {
	j.Flags = j.Config.Flags()
	identity, _ := json.Marshal([]any{build(), b.Trace, b.plan().Outcome, j}) // plain data
	hash := fmt.Sprintf("%016x", xxh3.Hash(identity))
	if keep {
		j.Dir = fmt.Sprintf("%s/%s-seed%d-%s", runsDir, j.shortName(), j.Seed, hash[:12])
	}
	if b.runs[hash+j.Dir] == nil {
		b.runs[hash+j.Dir] = &j
	}
	return b.runs[hash+j.Dir]
}

// isFloor needs no flag of its own: a cache that large would be the floor in any grid.
func (j *Run) isFloor() bool { return j.Config.MemoryBytes() == FloorMemoryBytes }

// shortName is for people who list the folder, as in m64-f1.07.
func (j *Run) shortName() string {
	if j.isFloor() {
		return "floor"
	}
	name := strings.Join(results.NamingMemory(j.Config, j.Flags), " ")
	name = unsafeRun.ReplaceAllString(strings.NewReplacer("-m ", "m", "-f ", "f", "-n ", "n", "-o ", "").Replace(name), "-")
	return strings.TrimRight(name[:min(len(name), 48)], "-")
}

// load reports whether the job is done, now or at an earlier start. Tables that
// cannot be read count as not done, and are made again.
func (j *Run) load(out string) bool {
	if j.Summary == nil && j.Dir != "" {
		if summary, err := store.ReadSummary(filepath.Join(out, j.Dir)); err == nil {
			j.Summary = summary
		}
	}
	return j.Summary != nil
}

// play makes the run. advance hears of each batch of requests.
func (p plan) play(ctx context.Context, j *Run, file io.ReaderAt, out string, advance func(requests int)) (err error) {
	o := p.Outcome
	options := replay.Options{TracePaths: p.TracePaths, Words: p.Words, Force: true, Replay: sim.Options{
		Server: j.Config, Seed: j.Seed, Sample: j.Sample, Warmup: o.Warmup, Interval: o.Interval, FillTTL: o.FillTTL,
		Fill: o.Fill, Profile: o.Profile, KeepValues: o.KeepValues && !j.isFloor(),
	}}
	if j.Dir != "" {
		options.Out = filepath.Join(out, j.Dir)
	}
	if j.Summary, err = replay.Run(ctx, &spooled{spool.NewReader(file, j.Requests), p.Trace, advance}, options); err != nil {
		return fmt.Errorf("the run with %s: %w", strings.Join(results.NamingMemory(j.Config, j.Flags), " "), err)
	}
	return nil
}

// spooled is a parsed trace as a Source.
type spooled struct {
	reader  *spool.Reader
	trace   results.Trace
	advance func(requests int)
}

func (s *spooled) Read(batch []traces.Request) (int, error) {
	n, err := s.reader.Read(batch)
	s.advance(n)
	return n, err
}

func (s *spooled) Info() traces.Info {
	return traces.Info{Name: s.trace.Name, Format: s.trace.Format, Synthetic: s.trace.Synthetic, Hash: s.trace.Hash}
}

// SettingOf sums up the finished runs of one config, which differ only in seed.
func SettingOf(runs []*Run, defaults server.Config) results.Setting {
	config, first := runs[0].Config, runs[0]
	mean := func(of func(*results.Summary) int64) int64 {
		var sum int64
		for _, run := range runs {
			sum += of(run.Summary)
		}
		return (sum + int64(len(runs))/2) / int64(len(runs))
	}
	return results.Setting{
		Label: results.LabelOf(config, defaults), Flags: results.NamingMemory(config, config.Flags()),
		Factor: flagset.Of(config).Factor(), Rebalancer: config.Rebalancer(),
		Defaults: results.SameConfig(config, defaults), ServeOnly: config.Rebalancer() == results.MarginalHits,
		MissRatio:   SpreadOver(runs, func(run *Run) float64 { return run.Summary.MissRatio }),
		Evictions:   mean(func(s *results.Summary) int64 { return s.Evictions }),
		WastedBytes: mean(func(s *results.Summary) int64 { return s.Memory.WastedBytes() }),
		TotalPages:  mean(func(s *results.Summary) int64 { return int64(s.TotalPages) }),
		P99Nanos:    mean(func(s *results.Summary) int64 { return s.Latency.P99Nanos }),
		Dir:         first.Dir, Diagnoses: first.Summary.Diagnoses,
	}
}

func SpreadOver(runs []*Run, ratio func(*Run) float64) results.Spread {
	ratios := make([]float64, len(runs))
	for i, run := range runs {
		ratios[i] = ratio(run)
	}
	return results.SpreadOf(ratios)
}
