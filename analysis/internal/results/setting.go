package results

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"al.essio.dev/pkg/shellescape"

	"github.com/slablab/slablab/analysis/internal/flagset"
	"github.com/slablab/slablab/server"
)

const (
	MiB = 1 << 20
	// MarginalHits is the rebalancer that slablab serve has and memcached has not.
	MarginalHits = "marginal-hits"
)

// WithDefaultTuning returns config with memcached's own classes and rebalancer.
// Its other settings belong to the workload and stay, unless they cannot stand
// with those classes.
func WithDefaultTuning(config server.Config) (defaults server.Config, err error) {
	rest := flagset.Of(config).Without("-f", "-n", "slab_sizes", "--rebalancer")
	for _, set := range []flagset.Set{rest.Without("slab_chunk_max"), rest, rest.Without("-L")} {
		if defaults, err = server.ParseConfig(set.Words()...); err == nil {
			break
		}
	}
	return defaults, err
}

func MemoryFlag(bytes int64) []string { return []string{"-m", strconv.FormatInt(bytes/MiB, 10)} }

// NamingMemory spells out -m even where it is the default: advice on classes
// holds for one size of cache.
func NamingMemory(config server.Config, words []string) []string {
	return append(MemoryFlag(config.MemoryBytes()), flagset.Parse(words).Without("-m").Words()...)
}

// CommandLine returns the shell command that starts a server with these
// settings: memcached, or slablab serve if only that has them.
func CommandLine(config server.Config) string {
	if config.Rebalancer() == MarginalHits {
		return "slablab serve " + shellescape.QuoteCommand(NamingMemory(config, config.Flags()))
	}
	return "memcached " + shellescape.QuoteCommand(NamingMemory(config, config.MemcachedFlags()))
}

func Recommend(config server.Config, beatsDefaults bool, sentence string) Recommendation {
	return Recommendation{
		Sentence: sentence, BeatsDefaults: beatsDefaults,
		Flags: NamingMemory(config, config.MemcachedFlags()), CommandLine: CommandLine(config),
	}
}

// LabelOf names what sets config apart from the defaults.
func LabelOf(config, defaults server.Config) string {
	set, defaultSet := flagset.Of(config), flagset.Of(defaults)
	var parts []string
	for _, s := range set.Minus(defaultSet) {
		switch sizes := strings.Count(s.Value, "-") + 1; {
		case s.Name == "slab_sizes" && sizes > 5:
			parts = append(parts, fmt.Sprintf("slab_sizes (%d classes)", sizes+1))
		case strings.HasPrefix(s.Name, "-") || s.Value == "":
			parts = append(parts, strings.TrimSpace(s.Name+" "+s.Value))
		default:
			parts = append(parts, s.Name+"="+s.Value)
		}
	}
	for _, s := range defaultSet {
		if !set.Has(s.Name) {
			parts = append(parts, "default "+s.Name)
		}
	}
	if len(parts) == 0 {
		return "-f 1.25 (defaults)"
	}
	return strings.Join(parts, " ")
}

func SameConfig(a, b server.Config) bool { return slices.Equal(a.Flags(), b.Flags()) }

// ConfigOf turns a Setting back into what it was made from.
func ConfigOf(s Setting) server.Config {
	config, _ := server.ParseConfig(s.Flags...) // they are a Config's own flags
	return config
}

func KeyOf(config server.Config) string { return strings.Join(config.Flags(), " ") }
