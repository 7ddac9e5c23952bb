/* What an engine has done for the caches in clients (docs/client-cache.md). */
#ifndef NAL_ENGINE_SUBSCRIPTION_FIGURES_H
#define NAL_ENGINE_SUBSCRIPTION_FIGURES_H

enum subscription_figure {
    SUBSCRIPTION_BLOCK_SETS, /* those that clients cache now; the others only rise */
    SUBSCRIPTION_READS,
    SUBSCRIPTION_UNCHANGED, /* of those reads, the ones whose value the client had already */
    SUBSCRIPTION_RENEWALS,
    SUBSCRIPTION_OVERRUNS, /* of those renewals, the ones that came too late for the journal */
    SUBSCRIPTION_NOTICES,
    SUBSCRIPTION_FIGURES,
};

#endif
