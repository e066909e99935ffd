package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"
)

type entries struct{ list []string }

func (e *entries) Type() string       { return "options" }
func (e *entries) String() string     { return strings.Join(e.list, ",") }
func (e *entries) Set(s string) error { e.list = append(e.list, s); return nil }
func (e *entries) Prepend(s string)   { e.list = append([]string{s}, e.list...) }

// resolve runs a small command with the given config file and returns its flags
// that end up different from their defaults.
func resolve(t *testing.T, name, content string, args ...string) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	var set []string
	run := &cobra.Command{Use: "run", Run: func(cmd *cobra.Command, _ []string) {
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			if f.Value.String() != f.DefValue {
				set = append(set, fmt.Sprint(f.Name, "=", f.Value))
			}
		})
	}}
	run.Flags().IntP("memory-limit", "m", 0, "")
	run.Flags().Bool("disable-cas", false, "")
	run.Flags().Bool("daemon", false, "")
	run.Flags().Count("verbose", "")
	run.Flags().String("listen", "", "")
	run.Flags().VarP(&entries{}, "extended", "o", "")
	MergeLayers(run.Flag("extended"))
	other := &cobra.Command{Use: "other"}
	other.Flags().Int("seed", 0, "")

	root := &cobra.Command{SilenceErrors: true, SilenceUsage: true}
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error { return Apply(cmd) }
	AddFlag(root)
	root.AddCommand(run, other)
	root.SetArgs(append([]string{"run", "--config", path}, args...))
	err := root.Execute()
	return strings.Join(set, " "), err
}

func TestAListOfFlashFilesIsAnEntryForEach(t *testing.T) {
	const want = "extended=ext_path=a:1g,ext_path=b:2g"
	if got, err := resolve(t, "a.yml", "extended:\n  ext_path: ['a:1g', 'b:2g']\n"); err != nil || got != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestEveryFormatSaysTheSame(t *testing.T) {
	const want = "disable-cas=true extended=no_lru_crawler,slab_sizes=100-200 listen=a,b memory-limit=2000000 verbose=2"
	const yaml = "Memory_Limit: 2000000\ndisable-cas: yes\nverbose: 2\nlisten: [a, b]\nseed: 1\ngrid: {m: [1]}\n" +
		"extended:\n  slab_sizes: [100, 200]\n  lru_crawler: false\n"
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(yaml)
	if err != nil {
		t.Fatal(err)
	}
	for name, content := range map[string]string{
		"a.yml":       yaml,
		"pasted.yml":  "# caf\xe9\n" + strings.ReplaceAll(yaml, ": ", ":\u00a0"),
		"utf16.txt":   utf16,
		"windows.yml": "\ufeff" + strings.ReplaceAll(yaml, "\n", "\r\n"),
		"json":        "\ufeff" + `{"memory-limit": 2000000, "disable-cas": true, "verbose": 2, "listen": "a,b", "extended": ["no_lru_crawler", "slab_sizes=100-200"]}`,
		"toml.conf":   "# note\nmemory-limit = 2_000_000\ndisable-cas = true\nverbose = 2\nlisten = ['a', 'b']\nextended = 'no_lru_crawler,slab_sizes=100-200'",
		"memcached": "# note\r\nCACHESIZE=1\nexport OPTIONS='-d -C -vv'\nHOST=a # here\n" +
			"OPTIONS=\"$OPTIONS -l ${HOST} -l b \\\n -m 2000000\n -o no_lru_crawler,slab_sizes=100-200 >> /var/log/memcached.log 2>&1\"",
		"systemd": "; note\nCACHESIZE = \"2000000\"\nMAXCONN=\nOPTIONS=-C -vv -l a,b -o no_lru_crawler,slab_sizes=100-200\n",
		"memcached.conf": "# note\n-d\nlogfile /var/log/memcached.log\n-m 2000000\t# big\n-C -vv\n-l a\n--listen=b\n" +
			"-o no_lru_crawler\n-o slab_sizes=100-200\n",
	} {
		if got, err := resolve(t, name, content); err != nil || got != want {
			t.Errorf("%s: %v\n got %s\nwant %s", name, err, got, want)
		}
	}
}

func TestPrecedence(t *testing.T) {
	t.Setenv("SLABLAB_MEMORY_LIMIT", "2")
	t.Setenv("SLABLAB_LISTEN", "variable")
	t.Setenv("SLABLAB_EXTENDED", "variable")
	got, err := resolve(t, "a.yaml", "memory-limit: 1\nlisten: file\nextended: file\nverbose: 1", "-m", "3", "-o", "flag")
	if want := "extended=file,variable,flag listen=variable memory-limit=3 verbose=1"; err != nil || got != want {
		t.Errorf("%v\n got %s\nwant %s", err, got, want)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for content, want := range map[string]string{
		"memory-limt: 1":                   `settings: unknown key "memory-limt"; did you mean memory-limit?`,
		"m: 1":                             "did you mean memory-limit?",
		"memory: 1":                        "did you mean memory-limit?",
		"slab_automove: 1":                 "-o options go under extended",
		"memory-limit: lots":               `memory-limit: invalid argument "lots"`,
		"memory-limit:":                    "memory-limit has no value",
		"memory-limit: {a: 1}":             "not a table",
		"memory-limit: 1\nmemory_limit: 2": "given twice",
		"{\n\"a\": 1,}":                    "not valid JSON, line 2",
		"a = 1\nb = `":                     "not valid TOML, line 2",
		"\nlisten: caf\xe9":                "line 2 is not UTF-8",
		"a: [":                             "not valid YAML",
		"-m 64\n-q":                        "line 2: unknown shorthand flag",
		"-m 64 megabytes":                  `line 1: "megabytes" is not a flag`,
		"PORT=1\nCACHESIZE=$(free -m)":     "line 2 takes its value from a command",
		"OPTIONS=\"-l `hostname`\"":        "line 1 takes its value from a command",
		"OPTIONS=\"-l $HOME\"":             `uses "$HOME"`,
		"CACHESIZE=1\nulimit -n 9":         "line 2 is not NAME=",
		"CACHESIZE=1; touch x":             "line 1 is not NAME=",
		"OPTIONS=\"-m 1\nPORT=1":           "line 1 is not NAME=",
		"OPTIONS=\"-q\"":                   "OPTIONS: unknown shorthand flag",
		"OPTIONS=a\n" + strings.Repeat("OPTIONS=$OPTIONS$OPTIONS\n", 60): "line 14 is over the limit",
		"m\x00":                    "not text",
		strings.Repeat("#", 2<<20): "larger than 1 MiB",
	} {
		if _, err := resolve(t, "settings", content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want an error with %q", content, err, want)
		}
	}
	t.Setenv("SLABLAB_MEMORY_LIMIT", "lots")
	if _, err := resolve(t, "empty", ""); err == nil || !strings.HasPrefix(err.Error(), "SLABLAB_MEMORY_LIMIT: ") {
		t.Errorf("a bad variable gave %v", err)
	}
}

func FuzzSysconfig(f *testing.F) {
	f.Add("PORT=\"11211\"\nexport A='-f 2' # note\nOPTIONS=\"$A \\\n -o ${A} > log\"\n")
	f.Fuzz(func(t *testing.T, text string) {
		if settings, _, err := decodeSysconfig(text); (settings == nil) == (err == nil) {
			t.Fatalf("got %v and %v", settings, err)
		}
	})
}
