package server

import "github.com/slablab/slablab/server/internal/settings"

// Config is a validated, immutable set of server settings. Its vocabulary is
// memcached's command line, and its zero value is memcached 1.6.18's defaults.
type Config settings.Sealed

// ParseConfig reads memcached's flags, one word to a string, as in
// ParseConfig("-m", "1024", "-o", "slab_automove=0"). It also takes slablab's
// own --emulate and --rebalancer.
func ParseConfig(flags ...string) (Config, error) { return Config{}.With(flags...) }

// With returns c changed by more flags. They win over c's own, except that -l,
// -v and the entries of -o add up, as on one command line.
func (c Config) With(flags ...string) (Config, error) {
	s, err := c.open().With(flags)
	if err != nil {
		return Config{}, err
	}
	return Config(settings.Seal(s)), nil
}

func (c Config) open() settings.Settings { return settings.Sealed(c).Open() }

// Flags returns the settings that differ from the defaults, in one fixed
// spelling and order. ParseConfig turns them back into c.
func (c Config) Flags() []string { return c.open().Words() }

// MemcachedFlags returns the words that give the emulated release of memcached
// these settings. The marginal-hits rebalancer has no counterpart there.
func (c Config) MemcachedFlags() []string { return c.open().MemcachedWords() }

// ChunkSizes returns each slab class's chunk size in bytes; index 0 is class 1.
func (c Config) ChunkSizes() []int { return c.open().ChunkSizes() }

// MemoryBytes returns the limit on slab pages (-m).
func (c Config) MemoryBytes() int64 { return c.open().MemoryBytes }

// Threads returns the number of workers (-t).
func (c Config) Threads() int { return c.open().Threads }

// MaxConnections returns the limit on connections (-c).
func (c Config) MaxConnections() int { return c.open().MaxConns }

// Release returns the modelled release of memcached: "1.6.18" or "1.6.45".
func (c Config) Release() string { return c.open().Release.String() }

// Rebalancer returns the name of the policy that moves pages between classes.
func (c Config) Rebalancer() string { return c.open().Rebalancer }

// Warnings describes settings that are valid but seldom what their author meant.
func (c Config) Warnings() []string { return c.open().Warnings() }

// A Flag describes one flag of ParseConfig, for programs that offer it on their
// own command line.
type Flag struct {
	Short, Long string // without dashes; Short may be empty
	Argument    string // what to call its argument; empty for a switch
	Usage       string
	LiveOnly    bool // it concerns sockets, the process or access, so a replay has no use for it
	Repeats     bool // each use adds to the earlier ones
}

// ConfigFlags lists the flags that ParseConfig knows.
func ConfigFlags() []Flag {
	flags := make([]Flag, len(settings.Flags))
	for i, f := range settings.Flags {
		flags[i] = Flag{f.Short, f.Long, f.Argument, f.Usage, f.LiveOnly, f.Repeats}
	}
	return flags
}
