// The adapter for gomemcache. It is built with the manual's snippet, which gives it `client`.
package main

import (
	"bufio"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
)

// The item of the latest gets, which carries its CAS token.
var latest *memcache.Item

func text(item *memcache.Item) string {
	if item == nil {
		return "-"
	}
	return string(item.Value)
}

func serve(verb string, words []string) (reply string, err error) {
	switch verb {
	case "set":
		return "done", client.Set(&memcache.Item{Key: words[0], Value: []byte(words[1])})
	case "get", "gets":
		item, err := client.Get(words[0])
		if err == memcache.ErrCacheMiss {
			err = nil
		}
		if verb == "gets" {
			latest = item
		}
		return text(item), err
	case "mget":
		found, err := client.GetMulti(words)
		for i, key := range words {
			words[i] = text(found[key])
		}
		return strings.Join(words, " "), err
	case "cas":
		latest.Value = []byte(words[1])
		if err = client.CompareAndSwap(latest); err == memcache.ErrCASConflict {
			return "exists", nil
		}
		return "done", err
	case "incr":
		count, err := client.Increment(words[0], 1)
		return fmt.Sprint(count), err
	}
	return "done", client.Delete(words[0])
}

func main() {
	client.Timeout = 30 * time.Second
	lines := bufio.NewScanner(os.Stdin)
	lines.Buffer(nil, 1<<20)
	for lines.Scan() {
		words := strings.Fields(lines.Text())
		reply, err := serve(words[0], words[1:])
		if err != nil {
			reply = "error " + err.Error()
		}
		fmt.Println(reply)
	}
}
