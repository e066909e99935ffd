package config

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/pflag"

	"github.com/slablab/slablab/server"
)

// decodeMemcachedConf reads Debian's /etc/memcached.conf: flags, comments, and
// two entries meant for the start-up script that reads it there. That script
// does the detaching and logging, so -d and logfile are not the server's.
func decodeMemcachedConf(text string) (map[string]any, error) {
	set, known := memcachedFlagSet()
	settings := map[string]any{}
	store := func(flag *pflag.Flag, value string) error {
		switch f := known[flag.Name]; {
		case f.Short == "d":
		case f.Repeats && f.Argument == "":
			count, _ := settings[f.Long].(int)
			settings[f.Long] = count + 1
		case f.Repeats:
			earlier, _ := settings[f.Long].([]any)
			settings[f.Long] = append(earlier, value)
		default:
			settings[f.Long] = value
		}
		return nil
	}
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(" "+strings.ReplaceAll(line, "\t", " "), " #")
		words := strings.Fields(line)
		if len(words) == 0 || words[0] == "logfile" {
			continue
		}
		if err := set.ParseAll(words, store); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		if set.NArg() > 0 {
			return nil, fmt.Errorf("line %d: %q is not a flag; comments start with #", i+1, set.Arg(0))
		}
	}
	return settings, nil
}

func memcachedFlagSet() (*pflag.FlagSet, map[string]server.Flag) {
	set := pflag.NewFlagSet("memcached.conf", pflag.ContinueOnError)
	set.SetOutput(io.Discard)
	known := map[string]server.Flag{}
	for _, f := range server.ConfigFlags() {
		known[f.Long] = f
		if f.Argument == "" {
			set.BoolP(f.Long, f.Short, false, "")
		} else {
			set.StringP(f.Long, f.Short, "", "")
		}
	}
	return set, known
}
