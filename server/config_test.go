package server_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/slablab/slablab/server"
)

func configOf(t *testing.T, line string) server.Config {
	t.Helper()
	config, err := server.ParseConfig(strings.Fields(line)...)
	if err != nil {
		t.Fatal(err)
	}
	return config
}

func TestConfigAnswersForItsSettings(t *testing.T) {
	if c := (server.Config{}); c.Factor() != 1.25 || c.ItemMaxBytes() != 1<<20 || !c.CAS() || c.Eviction() != "lru" || c.Settings() != nil {
		t.Errorf("defaults: %v %v %v %v %v", c.Factor(), c.ItemMaxBytes(), c.CAS(), c.Eviction(), c.Settings())
	}
	c := configOf(t, "--eviction sieve -p -1 -C -I 2m -o no_lru_crawler,slab_sizes=100-200")
	if c.Factor() != 0 || c.ItemMaxBytes() != 2<<20 || c.CAS() || c.Eviction() != "sieve" {
		t.Errorf("got %v %v %v %v", c.Factor(), c.ItemMaxBytes(), c.CAS(), c.Eviction())
	}
	want := []server.Setting{{"-I", "2m"}, {"-C", ""}, {"slab_sizes", "100-200"}, {"no_lru_crawler", ""}, {"-p", "-1"}, {"--eviction", "sieve"}}
	if got := c.Settings(); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestConfigWithout(t *testing.T) {
	for _, test := range []struct{ line, names, want string }{
		{"-m 128 -f 2 -o slab_sizes=100,no_lru_crawler --eviction sieve", "-f -n slab_sizes --eviction", "-m 128 -o no_lru_crawler"},
		{"-o slab_chunk_max=16 --emulate 1.6.45", "--emulate", "-o slab_chunk_max=16384"},
		{"-m 1024 -I 64m", "-m", "cannot exceed half of -m 64"},
		{"", "slab_size", "not the name of a setting"},
	} {
		config, err := configOf(t, test.line).Without(strings.Fields(test.names)...)
		if got := strings.Join(config.Flags(), " "); err == nil && got != test.want || err != nil && !strings.Contains(err.Error(), test.want) {
			t.Errorf("%q without %s: got %q, %v; want %q", test.line, test.names, got, err, test.want)
		}
	}
	got := configOf(t, "-m 128 -S -p 9 -l ::1 -vv -c 99").WithoutLiveOnly().Flags()
	if want := []string{"-m", "128", "-c", "99"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestStatsShowTheEvictionPolicyAndItsMemory(t *testing.T) {
	r := newRig(t, "--eviction s3-fifo")
	if reply := r.ask(r.Dial(), "stats\r\nstats settings\r\n"); !strings.Contains(reply, "STAT eviction s3-fifo\r\n") || !strings.Contains(reply, "STAT eviction_bytes ") {
		t.Error(reply)
	}
}
