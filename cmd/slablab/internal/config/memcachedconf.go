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
	flags := newCommandLine()
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(" "+strings.ReplaceAll(line, "\t", " "), " #")
		words := strings.Fields(line)
		if len(words) == 0 || words[0] == "logfile" {
			continue
		}
		if err := flags.add(words); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	return flags.settings, nil
}

// commandLine gathers memcached's flags as settings.
type commandLine struct {
	set      *pflag.FlagSet
	known    map[string]server.Flag
	settings map[string]any
}

func newCommandLine() *commandLine {
	c := &commandLine{pflag.NewFlagSet("memcached", pflag.ContinueOnError), map[string]server.Flag{}, map[string]any{}}
	c.set.SetOutput(io.Discard)
	for _, f := range server.ConfigFlags() {
		c.known[f.Long] = f
		if f.Argument == "" {
			c.set.BoolP(f.Long, f.Short, false, "")
		} else {
			c.set.StringP(f.Long, f.Short, "", "")
		}
	}
	return c
}

func (c *commandLine) add(words []string) error {
	if err := c.set.ParseAll(words, c.store); err != nil {
		return err
	}
	if c.set.NArg() > 0 {
		return fmt.Errorf("%q is not a flag; comments start with #", c.set.Arg(0))
	}
	return nil
}

func (c *commandLine) store(flag *pflag.Flag, value string) error {
	switch f := c.known[flag.Name]; {
	case f.Short == "d":
	case f.Repeats && f.Argument == "":
		count, _ := c.settings[f.Long].(int)
		c.settings[f.Long] = count + 1
	case f.Repeats:
		earlier, _ := c.settings[f.Long].([]any)
		c.settings[f.Long] = append(earlier, value)
	default:
		c.settings[f.Long] = value
	}
	return nil
}
